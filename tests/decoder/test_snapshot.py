import pickle

import pytest
import torch
from torch import nn

from emgsyn.decoder.snapshot import load_snapshot, save_snapshot
from emgsyn.errors import InputError


def test_any_torch_modules_come_back_with_their_sharing(tmp_path):
    shared = nn.Linear(4, 4)
    network = nn.Sequential(shared, nn.BatchNorm1d(4), shared, nn.LSTM(4, 2)).eval()
    save_snapshot(tmp_path / "a.pt", {"network": network, "notes": [1, ("x", None)]})
    content = load_snapshot(tmp_path / "a.pt")
    x = torch.randn(5, 4)
    assert torch.equal(content["network"](x)[0], network(x)[0])
    assert content["network"][0] is content["network"][2] and content["notes"] == [1, ("x", None)]


class Toucher:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


@pytest.mark.filterwarnings("ignore:Detected pickle protocol")
def test_nothing_but_modules_is_made_from_a_file(tmp_path):
    path = tmp_path / "a.pt"
    path.write_bytes(pickle.dumps(Toucher(tmp_path / "touched")))
    with pytest.raises(InputError, match="damaged"):
        load_snapshot(path)
    assert not (tmp_path / "touched").exists()
    torch.save({"format_version": 1, "content": {"module": "pathlib:Path", "state": {"dict": []}}}, path)
    with pytest.raises(InputError, match="not a torch module"):
        load_snapshot(path)


def test_a_newer_format_is_refused(tmp_path):
    torch.save({"format_version": 99, "content": None}, tmp_path / "a.pt")
    with pytest.raises(InputError, match="Upgrade"):
        load_snapshot(tmp_path / "a.pt")
