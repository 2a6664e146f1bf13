import math

import torch
from torch import nn

import mmhp

LEVELS = 128  # of the power, in steps of 1 dB
LOWEST_DB = -70
OVERSAMPLING = 4  # of the strongest direction
PHASES = 8
SMOOTHING = (0.01, 1.0, 4.0, 12.0)  # in angles. The network sees the power so far at each of these scales.
SHAPE_SCALE = 0.15  # It lets the shapes learn more slowly than the network.
WIDTH = 16


class VqAutoencoder(mmhp.Feedback, nn.Module):
    """A vector-quantised autoencoder for a line of antennas. It builds the channel up in angle and delay, in stages.

    Each stage adds one of a few learned shapes, at some place and with some phase. A small network looks at what has
    been built so far, and scales each shape at each place. The user tries all shapes, places and phases, and sends the
    best. The base station runs the same network, so the scales cost no bits.

    With ``whole_band``, it sends the top eigenvector. Otherwise it sends every subcarrier, and so has an NMSE.
    """

    has_phases = True

    def __init__(
        self, bits: int = 128, whole_band: bool = False, shapes: int = 4, antennas: int = 128, subcarriers: int = 16
    ) -> None:
        super().__init__()
        self.whole_band = whole_band
        self.grid = (1 if whole_band else subcarriers, antennas)  # delays and angles
        self.header = [bits_for(LEVELS), bits_for(OVERSAMPLING * antennas)]
        self.stage_bits = bits_for(shapes * math.prod(self.grid) * PHASES)
        self.stages = (bits - sum(self.header)) // self.stage_bits
        if self.stages < 1:
            raise mmhp.InputError(f"One stage needs {sum(self.header) + self.stage_bits} bits; raise bits.")

        angles = torch.fft.fftfreq(antennas, 1 / antennas)  # 0, 1, 2, …, −2, −1
        distances = torch.stack([angles.roll(shift).abs() for shift in range(antennas)])
        self.smoothing = nn.Buffer(
            torch.cat([(-distances / scale).softmax(0) for scale in SMOOTHING], 1), persistent=False
        )
        self.off_centre = nn.Buffer(angles.abs().log1p() / 2 - 1, persistent=False)

        # The shapes start at one delay, with random phases. The first is a single entry, and the last a wide cluster.
        widths = torch.logspace(math.log10(0.5), math.log10(12), shapes)[:, None]
        widths[0] = 0.1
        moduli = nn.functional.normalize((-((angles / widths) ** 2) / 2).exp()) * widths.clamp(min=1) ** -0.2
        first = torch.zeros(shapes, *self.grid, dtype=torch.complex64)
        first[:, 0] = torch.polar(moduli, 2 * math.pi * torch.rand(shapes, antennas))
        self.shapes = nn.Parameter(torch.view_as_real(first) / SHAPE_SCALE)

        self.first_layer = nn.Linear(2 * len(SMOOTHING) + 1, WIDTH)
        self.of_a_stage = nn.Parameter(torch.zeros(self.stages, WIDTH))
        self.of_a_delay = nn.Parameter(torch.zeros(self.grid[0], 1, WIDTH))
        self.last_layer = nn.Linear(WIDTH, shapes)
        nn.init.normal_(self.last_layer.weight, std=0.01)
        falling = -1 - torch.arange(1, self.stages + 1).log() / 2  # Later stages add less.
        self.log_scales = nn.Parameter(falling[:, None].repeat(1, shapes))

    def widths(self, setup: mmhp.Setup) -> list[int]:
        if not self.whole_band and setup.subcarriers != self.grid[0]:
            raise mmhp.InputError(f"It is built for {self.grid[0]} subcarriers; set its option subcarriers.")
        return self.header + [self.stage_bits] * self.stages

    @torch.no_grad()
    def encode(self, readings: torch.Tensor, setup: mmhp.Setup) -> torch.Tensor:
        channel = setup.codebook.reconstruct(readings).to(torch.complex64)  # [user, subcarrier, antenna]
        if self.whole_band:
            _, values, vectors = torch.linalg.svd(channel, full_matrices=False)
            channel = vectors[:, :1] * values[:, :1, None] / setup.subcarriers**0.5
        power_db = 10 * channel.abs().square().sum(2).mean(1).log10()
        level = (power_db - LOWEST_DB).round().clamp(0, LEVELS - 1).long()
        peak = torch.fft.fft(channel, OVERSAMPLING * self.grid[1]).abs().square().sum(1).argmax(1)
        target = torch.fft.ifft(torch.fft.fft(channel / self.frame(level, peak), norm="ortho"), dim=1, norm="ortho")

        built = self.start(len(channel))
        codes = []
        for stage in range(self.stages):
            if self.whole_band:  # Only the direction counts, so the target is scaled to suit what has been built.
                overlap = (target * built.conj()).sum((1, 2), keepdim=True)
                target = target * built.abs().square().sum((1, 2), keepdim=True) / (overlap + 1e-20)
            scales = self.scales(built, stage)
            codes.append(self.best_code(target - built, scales))
            built = built + self.addition(codes[-1], scales)
        return torch.stack([level, peak, *codes], 1)

    def decode(self, numbers: torch.Tensor, setup: mmhp.Setup) -> torch.Tensor:
        level, peak, *codes = numbers.unbind(1)
        built = self.start(len(numbers))
        for stage, code in enumerate(codes):
            built = built + self.addition(code, self.scales(built, stage))
        if self.whole_band:
            built = built / torch.linalg.vector_norm(built, dim=(1, 2), keepdim=True)
        centred = torch.fft.ifft(torch.fft.fft(built, dim=1, norm="ortho"), norm="ortho")
        return setup.codebook.project(centred * self.frame(level, peak))

    def frame(self, level: torch.Tensor, peak: torch.Tensor) -> torch.Tensor:
        """The factor [user, 1, antenna] that gives a channel of norm 1 round angle 0 its power and its direction."""
        delays, antennas = self.grid
        norm = (delays * 10 ** ((level + LOWEST_DB) / 10)).sqrt()
        turns = peak[:, None] * torch.arange(antennas, device=peak.device) / (OVERSAMPLING * antennas)
        return (norm[:, None] * torch.exp(2j * math.pi * turns))[:, None]

    def start(self, users: int) -> torch.Tensor:
        """What is known before the first stage: [user, delay, angle]. An eigenvector's own phase does not matter."""
        built = torch.zeros(users, *self.grid, dtype=torch.complex64, device=self.shapes.device)
        built[:, 0, 0] = 0.6 if self.whole_band else 0
        return built

    def scales(self, built: torch.Tensor, stage: int) -> torch.Tensor:
        """How large each shape is at each place: [user, shape, delay, angle]."""
        powers = built.real**2 + built.imag**2
        powers = powers / powers.mean((1, 2), keepdim=True).clamp(min=1e-12)
        nearby = (powers @ self.smoothing).unflatten(2, (len(SMOOTHING), -1)).mT
        at_any_delay = nearby.mean(1, keepdim=True).expand_as(nearby)
        off_centre = self.off_centre.expand_as(powers)[..., None]
        features = torch.cat([(10 * nearby).log1p() / 3, (10 * at_any_delay).log1p() / 3, off_centre], -1)
        hidden = nn.functional.silu(self.first_layer(features) + self.of_a_stage[stage] + self.of_a_delay)
        return (self.last_layer(hidden) + self.log_scales[stage]).exp().movedim(3, 1)

    def best_code(self, rest: torch.Tensor, scales: torch.Tensor) -> torch.Tensor:
        """The shape, place and phase that take the most from ``rest``, as one number. FFTs try all places at once."""
        shapes = torch.view_as_complex(SHAPE_SCALE * self.shapes)
        matches = torch.fft.ifft2(torch.fft.fft2(scales * rest[:, None]) * torch.fft.fft2(shapes).conj()).flatten(1)
        energies = torch.fft.rfft2(scales**2) * torch.fft.rfft2(shapes.abs() ** 2).conj()
        energies = torch.fft.irfft2(energies, self.grid).flatten(1)
        # Adding a with the phase φ lowers the squared error by 2 Re(e^(−jφ) aᴴr) − ‖a‖². Only the likeliest get a φ.
        likeliest = (2 * matches.abs() - energies).topk(8).indices
        turned = matches.gather(1, likeliest)[..., None] * phasors(torch.arange(PHASES, device=rest.device)).conj()
        best = (2 * turned.real - energies.gather(1, likeliest)[..., None]).flatten(1).argmax(1)
        return likeliest.gather(1, best[:, None] // PHASES)[:, 0] * PHASES + best % PHASES

    def addition(self, code: torch.Tensor, scales: torch.Tensor) -> torch.Tensor:
        """What ``code`` adds: [user, delay, angle]."""
        delays, angles = self.grid
        shape, delay, angle, phase = torch.unravel_index(code, (len(self.shapes), delays, angles, PHASES))
        rows = (torch.arange(delays, device=code.device) - delay[:, None]) % delays
        columns = (torch.arange(angles, device=code.device) - angle[:, None]) % angles
        shapes = torch.view_as_complex(SHAPE_SCALE * self.shapes)
        moved = shapes[shape[:, None, None], rows[:, :, None], columns[:, None]]
        return moved * scales[torch.arange(len(code)), shape] * phasors(phase)[:, None, None]


def bits_for(count: int) -> int:
    return (count - 1).bit_length()


def phasors(phases: torch.Tensor) -> torch.Tensor:
    return torch.exp(2j * math.pi * phases / PHASES)
