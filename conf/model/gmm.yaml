# One Gaussian mixture per class, sized by BIC.
defaults:
  - override /frontend@_global_.frontend: synergy

_target_: emgsyn.heads.gmm.GMM
max_components: 3
floor: 0.01
