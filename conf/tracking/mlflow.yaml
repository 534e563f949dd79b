enabled: true
uri: ${oc.env:MLFLOW_TRACKING_URI,sqlite:///outputs/mlflow.db}
experiment: ropex
run_name: null # null names a run by what sets it apart
