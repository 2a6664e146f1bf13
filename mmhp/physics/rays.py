"""The rays of 3GPP TR 38.901, from Sionna. No other file of the package imports it.

Sionna supplies the tables, the random geometry and the antennas' patterns. That is a small part of its work: the array
response, which is most of it, is left to :mod:`mmhp.physics.standard`.
"""

import contextlib
import functools
import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mmhp.base.devices import full_precision
from mmhp.base.errors import InputError
from mmhp.physics.phases import LIGHT_M_S, phasor
from mmhp.physics.randomness import Draws

STANDARD_VERSION = "19.2"
BLOCK = 16  # Sionna's numbers depend on its batch size, so it always makes this many draws from one seed
_TESTED = "2.2."
_INSTALL = 'pip install "sionna-no-rt>=2.2,<2.3"'
# Table 7.5-5: how far each ray of the two strongest clusters lags, in units of the cluster's delay spread.
_SUBCLUSTER_LAGS = (0,) * 8 + (1.28,) * 4 + (2.56,) * 4 + (1.28,) * 2 + (0,) * 2
_OFFICE = {"isd": 20.0, "min_bs_ut_dist": 0.0, "bs_height": 3.0, "min_ut_height": 1.0, "max_ut_height": 1.0}  # 7.2-2
_SLANTS = {1: [0], 2: [-45, 45]}  # in degrees, by the number of polarisations
_CDL_TURN = math.radians(60)
_ON_CPU = {"precision": "single", "device": "cpu"}
_ONE_AT_A_TIME = threading.RLock()  # Sionna has one generator for the whole process


@dataclass(frozen=True)
class Environment:
    """All that decides which rays Sionna draws. :class:`mmhp.StandardChannel` explains the fields."""

    name: str
    users: int
    carrier_hz: float
    line_of_sight: bool | None
    indoor_share: float | None
    delay_spread_ns: float | None
    upright: bool = False
    polarizations: int = 1


class Rays(NamedTuple):
    """The rays of some draws. Each field is [draw, user, ray], unless it says otherwise.

    Attributes:
        gain: complex [..., polarisation of the base station], with both antennas' patterns.
        delay: in seconds.
        departure: [..., 2], the sines along the base station's rows and down its columns.
        arrival: the same at the user.
        approach: cos ψ, ψ being the angle between the user's motion and where the ray comes from.
        path_gain_db: [draw, user], the path loss and the shadowing.
    """

    gain: Tensor
    delay: Tensor
    departure: Tensor
    arrival: Tensor
    approach: Tensor
    path_gain_db: Tensor


class Drop(NamedTuple):
    """What Sionna's ``ChannelCoefficientsGenerator`` takes, for users who move at 1 m/s."""

    k_factor: Tensor
    clusters: Any
    topology: Any
    cluster_delay_spread: Tensor | None
    path_gain_db: Tensor


def sionna_version(who_needs: str = "3GPP channels need") -> str:
    """The version of the installed Sionna, or an error that says how to install it."""
    try:
        version = str(import_module("sionna").__version__)
    except (ImportError, AttributeError):
        raise InputError(f"{who_needs} Sionna, the extra 3gpp; install it with: {_INSTALL}") from None
    if tuple(map(int, version.split(".")[:2])) < (2, 2):
        raise InputError(f"{who_needs} Sionna 2.2 or later, and this is {version}; upgrade with: {_INSTALL}")
    return version


@functools.cache
def load_sionna(part: str = "phy", who_needs: str = "3GPP channels need") -> Any:
    """Import a ``part`` of Sionna. That starts CUDA if there is a GPU, which torch forbids in a CUDA process's fork."""
    sionna_version(who_needs)
    with torch.random.fork_rng(range(torch.cuda.device_count())):  # its import reseeds torch
        return import_module(f"sionna.{part}")


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Let Sionna draw from ``seed``, and leave its generator and torch's as they were."""
    with _ONE_AT_A_TIME, torch.random.fork_rng([]), torch.inference_mode(False), torch.no_grad():
        generator = load_sionna().config.torch_rng("cpu")
        before = generator.get_state()
        generator.manual_seed(seed)
        torch.default_generator.manual_seed(seed + 1)
        try:
            yield
        finally:
            generator.set_state(before)


@functools.lru_cache(maxsize=4)
def _antennas(carrier_hz: float) -> dict[str, Any]:
    antenna = load_sionna().channel.tr38901.Antenna
    make = functools.partial(antenna, "single", "V", carrier_frequency=carrier_hz, **_ON_CPU)
    return {"bs_array": make(antenna_pattern="38.901"), "ut_array": make(antenna_pattern="omni")}


def drop(environment: Environment, block: Draws) -> Drop:
    """The geometry and the phases of one ``block``, whose ``start`` is its number."""
    with seeded(int(block.uniform("3gpp", 1) * 2**53)):
        found = (_cdl if environment.name.startswith("cdl") else _sector)(environment)
        uniform = torch.rand(*found.clusters.aoa.shape, 4, dtype=torch.float32, device="cpu")
        found.clusters.phases = math.pi * (2 * uniform - 1)
        return found


def _sector(environment: Environment) -> Drop:
    channel = load_sionna().channel
    indoors = environment.name == "inh"
    models = channel.tr38901
    kind = {"umi": models.UMiScenario, "uma": models.UMaScenario, "inh": models.InHScenario}[environment.name]
    scenario = kind(
        environment.carrier_hz,
        "open" if indoors else "low",  # the kind of office, or of the walls that indoor users are behind
        direction="downlink",
        spec_version=STANDARD_VERSION,
        **_antennas(environment.carrier_hz),
        **_ON_CPU,
    )
    places = channel.gen_single_sector_topology(
        BLOCK,
        environment.users,
        "umi" if indoors else environment.name,
        indoor_probability=1.0 if indoors else environment.indoor_share,
        min_ut_velocity=1.0,
        max_ut_velocity=1.0,
        **(_OFFICE if indoors else {}),
        **_ON_CPU,
    )
    if environment.upright:
        places[2][..., 1:] = 0  # the users' orientations: a bearing, a downtilt and a slant
    large_scale = models.LSPGenerator(scenario)
    small_scale = models.RaysGenerator(scenario)
    scenario.set_topology(*places, los=environment.line_of_sight)
    large_scale.topology_updated_callback()
    small_scale.topology_updated_callback()
    drawn = large_scale()
    topology = models.Topology(
        velocities=scenario.ut_velocities,
        moving_end="rx",
        los=scenario.los,
        distance_3d=scenario.distance_3d,
        tx_orientations=scenario.bs_orientations,
        rx_orientations=scenario.ut_orientations,
        **{name: getattr(scenario, name).deg2rad() for name in ("los_aoa", "los_aod", "los_zoa", "los_zod")},
    )
    path_gain_db = 10 * drawn.sf.log10() - drawn.pathloss
    return Drop(drawn.k_factor, small_scale(drawn), topology, 1e-9 * scenario.get_param("cDS"), path_gain_db)


def _cdl(environment: Environment) -> Drop:
    """A profile has one user at fixed angles. So each user is a link of its own, with the base station turned."""
    assert environment.delay_spread_ns is not None
    links = BLOCK * environment.users
    turn, heading = 2 * torch.rand(2, links, dtype=torch.float32, device="cpu") - 1
    zero = torch.zeros_like(turn)
    heading = math.pi * heading
    model = load_sionna().channel.tr38901.CDL(
        environment.name[-1].upper(),
        1e-9 * environment.delay_spread_ns,
        environment.carrier_hz,
        direction="downlink",
        bs_orientation=torch.stack([_CDL_TURN * turn, zero, zero], 1),
        spec_version=STANDARD_VERSION,
        **_antennas(environment.carrier_hz),
        **_ON_CPU,
    )
    # CDL has no public way to its rays, so a version that was not tested may give others.
    version = sionna_version()
    private = ("_create_topology", "_get_k_factor", "_create_rays")
    if not (version.startswith(_TESTED) and all(hasattr(model, name) for name in private)):
        raise InputError(f"CDL is tested with Sionna {_TESTED}x alone, and this is {version}; run: {_INSTALL}")
    topology = model._create_topology(links, torch.stack([heading.cos(), heading.sin(), zero], 1))
    return Drop(model._get_k_factor(links), model._create_rays(links), topology, None, zero)


@functools.lru_cache(maxsize=4)  # a batch may end within a block
@full_precision()
def rays(environment: Environment, block: Draws) -> Rays:
    """The rays of one ``block`` of draws. The first ray is the line of sight, with no gain where there is none."""
    found = drop(environment, block)
    clusters = found.clusters
    topology = found.topology

    def in_a_row(direct: Tensor, scattered: Tensor) -> Tensor:
        """[draw, user, ray], from Sionna's [link, 1, user] and [link, 1, user, cluster, ray]."""
        rest = scattered.expand_as(clusters.aoa).flatten(-2)
        return torch.cat([direct[..., None].to(rest.dtype), rest], -1).reshape(BLOCK, environment.users, -1)

    def of_users(values: Tensor) -> Tensor:
        """[draw, user, 1, 3], from a vector for each link or for each user."""
        return values.expand(len(clusters.aoa), clusters.aoa.shape[2], 3).reshape(BLOCK, environment.users, 1, 3)

    angles = {
        name: in_a_row(getattr(topology, f"los_{name}"), getattr(clusters, name))
        for name in ("zod", "aod", "zoa", "aoa")
    }
    station, user = _antennas(environment.carrier_hz).values()
    leaving = _at_antenna(angles["zod"], angles["aod"], of_users(topology.tx_orientations), station)
    arriving = _at_antenna(angles["zoa"], angles["aoa"], of_users(topology.rx_orientations), user)

    # Equations 7.5-28 to 7.5-30: a ray couples each polarisation of one end to each of the other.
    k_factor = found.k_factor * topology.los
    wavelengths = topology.distance_3d.double() * environment.carrier_hz / LIGHT_M_S
    direct = (k_factor / (k_factor + 1)).sqrt() * phasor(-2 * math.pi * wavelengths, torch.complex64)
    scattered = (clusters.powers / (clusters.aoa.shape[-1] * (k_factor[..., None] + 1))).sqrt()[..., None]
    # The parts along θ and φ of the base station's field, [..., polarisation]. A slant turns it around the ray.
    theta, phi = (part[..., None] for part in leaving.field)
    slants = torch.tensor(_SLANTS[environment.polarizations], dtype=torch.float32, device="cpu").deg2rad()
    field = (slants.cos() * theta - slants.sin() * phi, slants.cos() * phi + slants.sin() * theta)
    gain = torch.zeros_like(field[0], dtype=torch.complex64)
    for at, (received, sent) in enumerate(itertools.product(range(2), repeat=2)):
        size = scattered if received == sent else scattered * clusters.xpr.rsqrt()
        coupling = in_a_row(direct * (1, 0, 0, -1)[at], size * phasor(clusters.phases[..., at]))
        gain += coupling[..., None] * (arriving.field[received][..., None] * field[sent])

    delays = clusters.delays[..., None].double()
    if found.cluster_delay_spread is not None:
        strongest = clusters.strongest_cluster_indices
        strongest = clusters.powers.topk(2).indices if strongest is None else strongest
        spread = torch.zeros_like(clusters.powers).scatter(-1, strongest, 1) * found.cluster_delay_spread[..., None]
        delays = delays + spread[..., None] * delays.new_tensor(_SUBCLUSTER_LAGS)
    return Rays(
        gain,
        in_a_row(clusters.delays.amin(-1), delays),
        leaving.sines,
        arriving.sines,
        _dot(arriving.direction, of_users(topology.velocities).unbind(-1)),
        found.path_gain_db.reshape(BLOCK, environment.users),
    )


Vector = Sequence[Tensor]  # x, y and z


class _AtAntenna(NamedTuple):
    """A ray at one end: its ``direction``, its ``sines`` along the array, and the ``field`` of both polarisations."""

    direction: Vector
    sines: Tensor
    field: tuple[Tensor, Tensor]


def _dot(one: Vector, other: Vector) -> Tensor:
    return torch.addcmul(torch.addcmul(one[0] * other[0], one[1], other[1]), one[2], other[2])


def _at_antenna(zenith: Tensor, azimuth: Tensor, orientation: Tensor, antenna: Any) -> _AtAntenna:
    """``orientation`` [..., 3] is the array's bearing, downtilt and slant; unturned, it faces +x."""
    # Equation 7.1-4: turns about z, y and x. The columns are the array's own axes.
    identity = torch.eye(3, dtype=torch.float64, device="cpu")
    generators = torch.linalg.cross(identity[None], identity[:, None]).flip(0)
    turns = torch.linalg.matrix_exp(orientation[..., None, None] * generators).unbind(-3)
    ahead, across, up = (axis.unbind(-1) for axis in (turns[0] @ turns[1] @ turns[2]).float().unbind(-1))

    height = zenith.cos()
    reach = zenith.sin()
    x = azimuth.cos()
    y = azimuth.sin()
    direction = (reach * x, reach * y, height)
    forward, sideways, upward = (_dot(direction, axis) for axis in (ahead, across, up))
    amplitude = antenna.ant_pol1.field(upward.clamp(-1, 1).acos(), torch.atan2(sideways, forward))[0]
    # The element's field points down its own axis. Across the ray, that has these parts along θ and along φ.
    parts = (-_dot((height * x, height * y, -reach), up), y * up[0] - x * up[1])
    amplitude = amplitude / torch.hypot(*parts).clamp(min=1e-20)
    return _AtAntenna(direction, torch.stack([sideways, -upward], -1), (amplitude * parts[0], amplitude * parts[1]))
