import torch

import mmhp


class Threshold(mmhp.Estimator):
    """Keeps the delays and angles that stand well above the noise, and drops all others."""

    def __init__(self, factor: float = 4.0) -> None:
        super().__init__()
        self.factor = factor

    def forward(self, heard: mmhp.Readings) -> torch.Tensor:
        channel = heard.least_squares[:, 0]  # of the newest sweep: [draw, subcarrier, user, antenna]
        bins = torch.fft.fft2(channel, dim=(1, 3), norm="ortho")
        strong = bins.abs().square() > self.factor * heard.noise_variance
        return torch.fft.ifft2(bins * strong, dim=(1, 3), norm="ortho")
