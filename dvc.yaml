#                [ each capture            ]    [ each capture and model   ]    [ each ]
# configure -+-> ingest -> align ----> split -> train -> evaluate -> export ---> report -+-> summary
#            |                                              +------------------> survey -+
#            `-> ingest -> separate -> split -> train -> evaluate -------------> report -'
#                [ each data set           ]    [ and song model ]              [ each ]
#
# The lower six end in _songs. The survey is of captures alone, but waits for all of results/.
# Edit params.yaml and conf/, not this file. `configure` resolves them into one file a stage, with fingerprints
# of the recordings and the stage's revision, so a stage runs again exactly when its numbers would change.
vars: # so that params.yaml may leave any of these out
  - { captures: {}, models: {}, datasets: {}, song_models: {} }

stages:
  configure:
    cmd:
      - python -c "" || python3 pipeline/configure.py # where there is no `python`, this says what to do
      - python pipeline/configure.py
    always_changed: true
    params:
      - params.yaml:
    outs:
      - build/config:
          persist: true # it remembers the fingerprints of recordings that are not on this machine

  ingest:
    matrix:
      capture: ${captures}
    cmd: python pipeline/ingest.py "build/config/${item.capture}/ingest.yaml"
    deps:
      - build/config/${item.capture}/ingest.yaml
    outs:
      - build/ingest/${item.capture}

  align:
    matrix:
      capture: ${captures}
    cmd: python pipeline/align.py "build/config/${item.capture}/align.yaml"
    deps:
      - build/config/${item.capture}/align.yaml
      - build/ingest/${item.capture}
    outs:
      - build/align/${item.capture}

  split:
    matrix:
      capture: ${captures}
    cmd: python pipeline/split.py "build/config/${item.capture}/split.yaml"
    deps:
      - build/config/${item.capture}/split.yaml
      - build/align/${item.capture}
    outs:
      - build/split/${item.capture}
      - build/baseline/${item.capture}.json

  train:
    matrix:
      capture: ${captures}
      model: ${models}
    cmd: python pipeline/train.py "build/config/${item.capture}/${item.model}/train.yaml"
    deps:
      - build/config/${item.capture}/${item.model}/train.yaml
      - build/split/${item.capture}
    outs:
      - models/${item.capture}/${item.model}
      - build/train/${item.capture}/${item.model}/run.json
    plots:
      - build/train/${item.capture}/${item.model}/curve.csv:
          x: step
          y: validation_esr

  evaluate:
    matrix:
      capture: ${captures}
      model: ${models}
    cmd: python pipeline/evaluate.py "build/config/${item.capture}/${item.model}/evaluate.yaml"
    deps:
      - build/config/${item.capture}/${item.model}/evaluate.yaml
      - build/baseline/${item.capture}.json
      - build/split/${item.capture}
      - build/train/${item.capture}/${item.model}/run.json
      - models/${item.capture}/${item.model}
    outs:
      - results/${item.capture}/${item.model}
    metrics:
      - build/metrics/${item.capture}/${item.model}.json

  export:
    matrix:
      capture: ${captures}
      model: ${models}
    cmd: python pipeline/export.py "build/config/${item.capture}/${item.model}/export.yaml"
    deps:
      - build/config/${item.capture}/${item.model}/export.yaml
      - build/split/${item.capture}
      - models/${item.capture}/${item.model}
      - results/${item.capture}/${item.model}
    outs:
      - exports/${item.capture}/${item.model}

  report:
    matrix:
      capture: ${captures}
    cmd: python pipeline/report.py "build/config/${item.capture}/report.yaml"
    deps:
      - build/config/${item.capture}/report.yaml
      - build/align/${item.capture}
      - results/${item.capture}
      - exports/${item.capture}
    outs:
      - reports/${item.capture}

  ingest_songs:
    matrix:
      dataset: ${datasets}
    cmd: python pipeline/ingest.py "build/config/${item.dataset}/ingest.yaml"
    deps:
      - build/config/${item.dataset}/ingest.yaml
    outs:
      - build/ingest/${item.dataset}

  separate_songs:
    matrix:
      dataset: ${datasets}
    cmd: python pipeline/separate.py "build/config/${item.dataset}/separate.yaml"
    deps:
      - build/config/${item.dataset}/separate.yaml
      - build/ingest/${item.dataset}
    outs:
      - build/separate/${item.dataset}

  split_songs:
    matrix:
      dataset: ${datasets}
    cmd: python pipeline/split.py "build/config/${item.dataset}/split.yaml"
    deps:
      - build/config/${item.dataset}/split.yaml
      - build/ingest/${item.dataset}/songs.json # these two have the digests of all the audio
      - build/separate/${item.dataset}/separated.json
    outs:
      - build/split/${item.dataset}

  train_songs:
    matrix:
      dataset: ${datasets}
      model: ${song_models}
    cmd: python pipeline/train.py "build/config/${item.dataset}/${item.model}/train.yaml"
    deps:
      - build/config/${item.dataset}/${item.model}/train.yaml
      - build/split/${item.dataset}
    outs:
      - models/${item.dataset}/${item.model}
      - build/train/${item.dataset}/${item.model}/run.json
    plots:
      - build/train/${item.dataset}/${item.model}/curve.csv:
          x: step
          y: validation_loss

  evaluate_songs:
    matrix:
      dataset: ${datasets}
      model: ${song_models}
    cmd: python pipeline/evaluate.py "build/config/${item.dataset}/${item.model}/evaluate.yaml"
    deps:
      - build/config/${item.dataset}/${item.model}/evaluate.yaml
      - build/split/${item.dataset}
      - build/train/${item.dataset}/${item.model}/run.json
      - models/${item.dataset}/${item.model}
    outs:
      - results/${item.dataset}/${item.model}
    metrics:
      - build/metrics/${item.dataset}/${item.model}.json

  report_songs:
    matrix:
      dataset: ${datasets}
    cmd: python pipeline/report.py "build/config/${item.dataset}/report.yaml"
    deps:
      - build/config/${item.dataset}/report.yaml
      - build/ingest/${item.dataset}/songs.json
      - results/${item.dataset}
    outs:
      - reports/${item.dataset}

  survey:
    cmd: python pipeline/survey.py build/config/survey.yaml
    deps:
      - build/config/survey.yaml
      - results
    outs:
      - survey

  # Runs every time, so that MLflow also hears of stages that DVC restored from its cache.
  summary:
    cmd: python pipeline/summary.py
    always_changed: true
    deps:
      - reports
      - survey
