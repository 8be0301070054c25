"""rydlab"""
