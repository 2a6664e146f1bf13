"""The list of classical schemes. A new one needs its file and a place here."""

from mmhp.engine.scheme import Scheme
from mmhp.schemes.paper import FullyDigital, Hungarian, Somp, TwoStage
from mmhp.schemes.phases import PhaseRefined
from mmhp.schemes.probing import ProbeHierarchical, ProbeMatched, ProbeSubsampled
from mmhp.schemes.scheduling import RandomUsers, StrongestUsers
from mmhp.schemes.search import Exhaustive, Greedy, InterferenceAware, SwapSearch

ALL: tuple[type[Scheme], ...] = (
    *(Hungarian, TwoStage, Somp, FullyDigital),
    *(InterferenceAware, Greedy, SwapSearch, Exhaustive, PhaseRefined, StrongestUsers, RandomUsers),
    *(ProbeSubsampled, ProbeMatched, ProbeHierarchical),
)
