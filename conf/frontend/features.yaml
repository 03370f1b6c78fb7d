# Any of: mav iav rms log_rms var msr ls hist wl mfl zc ssc wamp ar hjorth mnf mdf tdpsd log_covariance hudgins ls4
_target_: emgsyn.dsp.features.Features
names: [hudgins]
threshold: 0.0       # of zc and ssc, as a share of each channel's training RMS
wamp_threshold: 0.1  # likewise
ar_order: 4
histogram_bins: 9
