"""The terms on which a scheme competes: what it observes, its hardware and its digital stage."""

from dataclasses import dataclass

from mmhp.base.defaults import is_stated
from mmhp.base.errors import InputError, one_of
from mmhp.engine.hardware import Codewords, Hardware, hardware_of
from mmhp.engine.scheme import OBSERVATIONS, OWN, Scheme
from mmhp.engine.setup import Setup
from mmhp.link.stages import STAGES


@dataclass(frozen=True)
class Terms:
    """``stage`` is used unless ``own`` lets the scheme's own digital precoder stand, and the scheme has one."""

    observes: str
    probes: int = 0
    hardware: Hardware = Codewords()  # noqa: RUF009 (it is frozen)
    stage: str = "mmse"
    own: bool = False
    copies: bool = True


def terms_of(scheme: Scheme, setup: Setup) -> Terms:
    """The scheme's own option wins over a stated ``precoder``, and that over the scheme's default."""
    asked = scheme.digital_stage or (scheme.default_stage if not is_stated(setup.precoder) else None)
    if asked is not None:
        asked = one_of(f"precoder of scheme '{scheme.label}':", asked, (*STAGES, OWN))
    # With no default, a precoder that the scheme returns always stands, as somp's does.
    own = asked == OWN or (asked is None and scheme.default_stage is None)
    stage = str(setup.precoder) if asked in (None, OWN) else str(asked)
    hardware = hardware_of(scheme.hardware, scheme.label)
    return Terms(scheme.observes, scheme.probes, hardware, stage, own, not scheme.reads_only)


def check_scheme(scheme: Scheme, setup: Setup) -> None:
    scheme.observes = one_of(f"observation of scheme '{scheme.label}':", scheme.observes, OBSERVATIONS)
    hardware = terms_of(scheme, setup).hardware
    if scheme.is_bound and scheme.digital_stage is not None:
        raise InputError(f"'{scheme.label}' is a bound over all precoders; leave out its option precoder.")
    scheme.check(setup)
    try:
        hardware.check(setup)
    except InputError as error:
        raise InputError(f"Scheme '{scheme.label}' does not fit: {error}") from None
