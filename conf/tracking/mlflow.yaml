enabled: true
uri: ${ropex.env:MLFLOW_TRACKING_URI,sqlite:///outputs/mlflow.db}
experiment: ${ropex.env:MLFLOW_EXPERIMENT_NAME,ropex}
run_name: null # null names a run by what sets it apart
