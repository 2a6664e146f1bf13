"""The built-in reports, by the names that ``--feedback`` takes."""

from mmhp.feedback.angle_delay import AngleDelay
from mmhp.feedback.sparse import Sparse
from mmhp.feedback.strongest_beams import Rsrp, Type2

BUILT_IN = {kind.name: kind for kind in (Rsrp, Type2, Sparse, AngleDelay)}
