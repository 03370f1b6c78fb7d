# One Gaussian mixture per class.
defaults:
  - override /frontend@_global_.frontend: synergy

_target_: emgsyn.heads.gmm.GMM
max_components: 3
floor: 0.01
# bic: EM, with a covariance for each component. phases: a component for each span of a trial's time, and one
# covariance for all, which suits few trials. A recipe may ask for that.
components: ${oc.select:gmm_components,bic}
