# Any of: mav log_mav iav rms log_rms var msr ls hist wl mfl zc ssc wamp ar hjorth mnf mdf tdpsd
# log_covariance, and the sets hudgins and ls4.
_target_: emgsyn.dsp.features.Features
names: [hudgins]
threshold: 0.0       # of zc and ssc, as a share of each channel's training RMS
wamp_threshold: 0.1  # of wamp, in the same unit
ar_order: 4
histogram_bins: 9
log_floor: 1.0e-3    # added before a logarithm, in the same unit; a higher floor ignores activity near rest
covariance_channels: 16  # more channels are reduced to this many principal components first
envelope_hz: null    # rectify and low-pass the signal first
relative: false  # true divides each window by its level, and adds that and the pattern above rest
absolute: []     # further features, of the windows as they are even with relative
for_classes: []  # further features like those of names, for classes only
for_targets: []  # further absolute features, for continuous targets only; rms also averages a network with ridge
