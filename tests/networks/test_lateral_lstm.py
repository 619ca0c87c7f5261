import pytest
import torch

from rul.networks.lateral_lstm import LateralLstm


@pytest.mark.parametrize("hold", [False, True])
def test_a_layer_is_the_relu_of_its_own_output_plus_each_earlier_columns_layer(hold):
    torch.manual_seed(0)
    column = LateralLstm(channels=1, hidden=4, layers=2, earlier=[2, 3], hold=hold)
    steps, first, second = torch.randn(5, 6, 1), torch.randn(5, 2, 4, 2), torch.randn(5, 2, 6, 3)
    states = column(steps, [first, second])
    held = first[:, :, [0, 1, 2, 3, 3, 3]]
    if not hold:
        held = torch.cat([torch.zeros(5, 2, 2, 2), first], dim=2)
    for layer in range(2):
        from_first, from_second = column.laterals[layer].weight.split([2, 3], dim=1)
        sideways = held[:, layer] @ from_first.T + second[:, layer] @ from_second.T
        steps = (column.layers[layer](steps)[0] + sideways).relu()
        torch.testing.assert_close(states[:, layer], steps)
