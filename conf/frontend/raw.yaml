# The filtered window itself, with each channel divided by its training RMS.
_target_: emgsyn.dsp.raw.Raw
