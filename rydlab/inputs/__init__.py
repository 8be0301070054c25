"""Reading what people type: shared by experiment and station files."""
