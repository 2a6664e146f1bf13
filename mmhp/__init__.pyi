"""The public names."""

from . import link as link
from .base.errors import InputError as InputError, MmhpWarning as MmhpWarning
from .channels.loading import load_channels as load_channels
from .engine.assignment import assign as assign
from .engine.both_ends import BothEnds as BothEnds
from .engine.hardware import Delays as Delays, PhaseShifters as PhaseShifters, Subarrays as Subarrays
from .engine.observation import FullChannel as FullChannel, Probing as Probing, Sweep as Sweep
from .engine.scheme import EffectiveChannel as EffectiveChannel, Scheme as Scheme
from .engine.selection import Selection as Selection
from .estimators.interface import Estimator as Estimator, Readings as Readings
from .experiment.api import evaluate as evaluate, observe as observe
from .experiment.rating import sum_rate as sum_rate
from .experiment.results.result import Result as Result, load_result as load_result
from .experiment.results.run import Run as Run, load_run as load_run
from .feedback.interface import Feedback as Feedback, quantize as quantize
from .learning.network import Network as Network
from .physics.array import Array as Array
from .physics.channel import GeometricChannel as GeometricChannel
from .physics.codebook import Codebook as Codebook
from .physics.energy import PowerModel as PowerModel
from .physics.setup import Setup as Setup
from .physics.standard import StandardChannel as StandardChannel
from .schedulers.interface import Scheduler as Scheduler, Slot as Slot
from .sweeping import sweep as sweep
from .training.data import ChannelData as ChannelData
from .training.module import Selector as Selector
from .training.run import train as train

__version__: str
