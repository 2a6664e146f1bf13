import torch
from torch import nn

import mmhp


class Predictor(mmhp.Estimator):
    """Predicts each delay and angle from its newest sweeps. A network makes the taps from their correlations."""

    def __init__(self, taps: int = 4, width: int = 32) -> None:
        super().__init__()
        self.taps = taps
        self.layers = nn.Sequential(
            nn.Linear(2 * taps + 1, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 2 * taps)
        )

    def forward(self, heard: mmhp.Readings) -> torch.Tensor:
        bins = torch.fft.fft2(heard.least_squares, dim=(2, 4), norm="ortho")  # [draw, sweep, delay, user, angle]
        sweeps = bins.shape[1]
        if sweeps <= self.taps:
            raise mmhp.InputError(f"Predictor needs more than {self.taps} sweeps; add --history.")
        lags = [(bins[:, : sweeps - lag] * bins[:, lag:].conj()).mean(1) for lag in range(self.taps + 1)]
        lagged = torch.stack(lags, -1)
        for _ in range(2):  # neighbouring angles hold the same rays
            lagged = (lagged.roll(1, -2) + 2 * lagged + lagged.roll(-1, -2)) / 4
        power = lagged[..., :1].real + 1e-12
        alike = torch.view_as_real(lagged[..., 1:] / power).flatten(-2)
        features = torch.cat([2 * alike, heard.noise_variance / power], -1)
        taps = torch.complex(*self.layers(features.to(next(self.parameters()).dtype)).chunk(2, -1))
        present = (taps * bins[:, : self.taps].movedim(1, -1)).sum(-1)
        return torch.fft.ifft2(present, dim=(1, 3), norm="ortho")
