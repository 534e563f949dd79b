"""Speed and accuracy, as ratios within one run. Each module gives one section of docs/performance.md."""
