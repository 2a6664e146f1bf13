"""The list of classical schemes. A new one needs its file and a place here."""

from mmhp.engine.scheme import Scheme
from mmhp.schemes import (
    altmin,
    bounds,
    focusing,
    paper,
    phases,
    probing,
    scheduling,
    search,
    sohrabi_yu,
    steering,
    tracking,
)

ALL: tuple[type[Scheme], ...] = (
    *(paper.Hungarian, paper.TwoStage, paper.Somp, paper.FullyDigital, bounds.Capacity),
    *(search.InterferenceAware, search.Greedy, search.SwapSearch, search.Exhaustive),
    *(steering.Interpolated, steering.PhasedZf, steering.DelayPhase, tracking.Tracking),
    *(altmin.PeAltMin, altmin.MoAltMin, sohrabi_yu.SohrabiYu, phases.PhaseRefined, steering.HybridBd),
    *(focusing.TwoPhase, focusing.Focused),
    *(scheduling.StrongestUsers, scheduling.RandomUsers),
    *(probing.ProbeSubsampled, probing.ProbeMatched, probing.ProbeHierarchical, probing.ProbeSteering),
)
