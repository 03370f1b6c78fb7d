"""A control loop around decoder.onnx that needs only numpy and onnxruntime.

    python controller.py decoder.onnx < samples.f32

The input is float32 samples, one value for each channel in turn. Each output line is "ok" and the
outputs, or "fault" where a motor should get its neutral command.
"""

import json
import sys

import numpy as np
import onnxruntime


def main(path: str) -> None:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    notes = session.get_modelmeta().custom_metadata_map
    metadata, interface = json.loads(notes["metadata.json"]), json.loads(notes["interface.json"])
    print(f"{metadata['fs']:g} Hz, {metadata['channels']} -> {metadata['outputs']}", file=sys.stderr)

    state = {entry["input"]: np.zeros(entry["shape"], entry["dtype"]) for entry in interface["state"]}
    wanted = ["outputs", "ready", "faults", *(entry["output"] for entry in interface["state"])]
    samples = np.empty((interface["step_samples"], len(metadata["channels"])), np.float32)
    while sys.stdin.buffer.readinto(samples) == samples.nbytes:  # your amplifier goes here
        outputs, ready, faults, *updated = session.run(wanted, {"samples": samples, **state})
        state = dict(zip(state, updated, strict=True))
        if ready[0]:  # and your motor here
            print(*(["fault"] if faults.any() else ["ok", *outputs[0]]), flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python controller.py decoder.onnx < samples.f32")
    main(sys.argv[1])
