import torch
from torch import nn

import mmhp


class Autoencoder(mmhp.Feedback, nn.Module):
    """Sends the strongest codeword, and a learned code of the readings around it."""

    has_phases = True

    def __init__(self, numbers: int = 32, bits: int = 3, window: int = 33) -> None:
        super().__init__()
        self.numbers, self.bits, self.window = numbers, bits, window
        self.encoder = nn.Sequential(nn.Linear(2 * window, 256), nn.SiLU(), nn.Linear(256, numbers), nn.Sigmoid())
        self.decoder = nn.Sequential(nn.Linear(numbers, 256), nn.SiLU(), nn.Linear(256, 2 * window))

    def widths(self, setup: mmhp.Setup) -> list[int]:
        return [(setup.codebook.size - 1).bit_length()] + [self.bits] * self.numbers

    def around(self, peak: torch.Tensor, setup: mmhp.Setup) -> torch.Tensor:
        return (peak.long() + torch.arange(self.window, device=peak.device) - self.window // 2) % setup.codebook.size

    def encode(self, readings: torch.Tensor, setup: mmhp.Setup) -> torch.Tensor:
        peak = readings.abs().square().mean(1).argmax(1, keepdim=True)  # readings: [user, subcarrier, codeword]
        near = readings.take_along_dim(self.around(peak, setup)[:, None], 2)
        vector = (near * near[:, :, self.window // 2, None].conj()).mean(1)  # one phase for the whole band
        vector = vector / vector.abs().amax(1, keepdim=True).clamp(min=1e-30)
        code = self.encoder(4 * torch.view_as_real(vector).flatten(1).to(next(self.parameters()).dtype))
        return torch.cat([peak, mmhp.quantize(code, self.bits)], 1)

    def decode(self, numbers: torch.Tensor, setup: mmhp.Setup) -> torch.Tensor:
        vector = torch.complex(*self.decoder(4 * numbers[:, 1:] / (2**self.bits - 1) - 2).chunk(2, 1))
        readings = vector.new_zeros(len(vector), setup.codebook.size)
        return readings.scatter_add(1, self.around(numbers[:, :1], setup), vector)
