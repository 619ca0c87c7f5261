import torch

from rul.networks.least_squares import robust_ridge


def test_it_finds_a_line_despite_outliers_and_missing_targets():
    x = torch.linspace(-1, 1, 101)[:, None]
    targets = torch.cat([3 * x + 1, 2 - x, x * torch.nan], dim=1)
    targets[[5, 40, 90], 0] = 50
    targets[:60, 1] = torch.nan
    # A target that is never known takes the fit of the one before it.
    expected = torch.tensor([[3.0, -1, -1], [1, 2, 2]])
    torch.testing.assert_close(robust_ridge(x, targets, 1e-9), expected, atol=1e-3, rtol=0)
