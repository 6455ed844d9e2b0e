"""The arguments of Surv() on an outcome's left side."""

from __future__ import annotations

from pdtransport.errors import TransportError
from pdtransport.formulas.signatures import Signature
from pdtransport.formulas.syntax import Node
from pdtransport.formulas.values import Refusal

_SURV = Signature(
    ordinary=("time", "time2", "event", "type", "origin"),
    by_name_only=(),
    required=("time",),
    more=False,
    any_name=False,
    needs_context=False,
)


def time_and_status(call: Node) -> tuple[Node, Node]:
    """The two arguments of a right-censored Surv(). Any other kind is refused."""
    try:
        arguments = dict(zip(_SURV.match("Surv", call.names), call.args, strict=True))
    except Refusal as error:
        raise TransportError(f"In {call.text!r}, {error}.") from None
    status = [arguments[name] for name in ("time2", "event") if name in arguments]
    censoring = arguments.get("type")
    if censoring is not None and (censoring.kind, censoring.value) != ("literal", "right"):
        reason = f"has type = {censoring.text}, but only right-censored times are supported"
    elif len(status) == 2:
        reason = (
            "has a start and a stop time, but delayed entry and several rows for one person are "
            "not supported"
        )
    elif not status:
        reason = "does not say whose time ended in an event and whose was censored"
    elif "origin" in arguments:
        reason = "has an origin, which is not supported: subtract it from the time"
    else:
        return arguments["time"], status[0]
    raise TransportError(
        f"{call.text!r} {reason}. Write Surv(time, status), with one row for each person and "
        "the time counted from baseline."
    )
