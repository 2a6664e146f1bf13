import torch

import mmhp


class AngleDelay(mmhp.Feedback):
    has_phases = True

    def widths(self, setup: mmhp.Setup) -> list[int]:
        return [(setup.subcarriers * setup.codebook.size - 1).bit_length()] * 16 + [4] * 32

    def encode(self, readings: torch.Tensor, setup: mmhp.Setup) -> torch.Tensor:
        taps = torch.fft.ifft(readings, dim=1).flatten(1)  # readings: [user, subcarrier, codeword]
        sizes, places = taps.abs().topk(16)
        parts = torch.view_as_real(taps.gather(1, places) / sizes[:, :1].clamp(min=1e-30)).flatten(1)
        return torch.cat([places, (7 * parts).round().long() + 7], 1)

    def decode(self, numbers: torch.Tensor, setup: mmhp.Setup) -> torch.Tensor:
        values = torch.view_as_complex(numbers[:, 16:].reshape(-1, 16, 2) - 7.0)
        taps = values.new_zeros(len(values), setup.subcarriers, setup.codebook.size)
        return torch.fft.fft(taps.flatten(1).scatter(1, numbers[:, :16], values).view_as(taps), dim=1)
