# Needs the extra "mlflow". Runs share one store, so that they can be compared.
_target_: pytorch_lightning.loggers.MLFlowLogger
tracking_uri: ${oc.env:MLFLOW_TRACKING_URI,'sqlite:///mlflow.db'}
experiment_name: emgsyn
run_name: null  # null is the run's folder
