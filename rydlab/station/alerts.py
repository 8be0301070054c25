"""The station file's table `alerts`: whom to tell, and of what. `acquisition.alerting` does the telling.

An address holds a password or a token. So `config` leaves this table out of all that it records, and passes every
message about a station file through `without_secrets`.
"""

import re
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import KeyedInputError, validate
from rydlab.inputs.tables import AnyCase, Number, Table

Occasion = Literal["suspended", "failed", "unsafe", "killed", "aborted", "finished", "collapse", "stopped"]

_ADDRESS = re.compile(r"\w[\w+.-]*://\S.*|\$\{\w+\}")
_AFTER_A_SCHEME = re.compile(r"(?<=\w://)[^\s'\"]+")


def _address(text: str) -> str:
    if not _ADDRESS.fullmatch(text.strip()):
        raise ValueError("must be an Apprise address, which begins like ntfy:// or mailto://, or else ${A_VARIABLE}")
    return text.strip()


_OneOrMore = BeforeValidator(lambda given: [given] if isinstance(given, str) else given)


class Alerts(Table):
    urls: Annotated[tuple[Annotated[str, AfterValidator(_address)], ...], _OneOrMore] = Field(min_length=1, repr=False)
    # Whoever stops a run knows of it.
    events: Annotated[tuple[Annotated[Occasion, AnyCase], ...], _OneOrMore] = get_args(Occasion)[:-1]
    suspended_s: Annotated[Number, Field(ge=0, le=1e6)] = 600.0
    collapse_below: Annotated[Number, Field(gt=0, le=0.5)] = 0.25

    @model_validator(mode="before")
    @classmethod
    def _addresses_alone(cls, given: Any) -> Any:
        return {"urls": given} if isinstance(given, str | list | tuple) else given

    def without(self, *occasions: str) -> "Alerts":
        return self.model_copy(update={"events": tuple(each for each in self.events if each not in occasions)})


class _AlertsAlone(Table):
    alerts: Alerts | None


def read_alerts(table: Any, source: str) -> Alerts | None:
    """For a run that has no station file. Raises `InputError`."""
    try:
        return validate(_AlertsAlone, {"alerts": table}, source).alerts
    except InputError as error:
        raise without_secrets(error) from None


def without_secrets(error: InputError) -> InputError:
    """The same complaint, with addresses blanked out wherever a slip has put them."""
    if isinstance(error, KeyedInputError) and error.key.lower().startswith("alert"):
        # The value may be a token that has lost its scheme.
        error = KeyedInputError(error.source, _AFTER_A_SCHEME.sub("...", error.key), error.problem)
    blanked = _AFTER_A_SCHEME.sub("...", str(error))
    return error if blanked == str(error) else InputError(blanked)
