import pytest
import torch

from rul.networks.charge_cnn import ChargeNetwork, ChargeNetworkShape


@pytest.mark.processor
@pytest.mark.parametrize("kind", ["cnn1", "mlp"])
def test_mixed_precision_does_not_round_the_state_of_health(kind):
    torch.manual_seed(0)
    shape = ChargeNetworkShape(
        kind=kind, cnn1_filters=(10, 5), cnn2_filters=(30, 15), kernel=2, mlp_units=10
    )
    network, profiles = ChargeNetwork(shape, 30, 0.9, 0.02), torch.rand(64, 30)
    with torch.autocast("cpu", torch.bfloat16):
        mixed = network(profiles)
    # Near 0.9, bfloat16 moves in steps of 0.004.
    torch.testing.assert_close(mixed, network(profiles), atol=2e-4, rtol=0)
