#                [ each capture            ]    [ each capture and model   ]    [ each ]
# configure -+-> ingest -> align ----> split -> train -> evaluate -> export -+-> report -+-> summary
#            |                                                               `-> survey -+
#            +-> ingest -> separate -> split -> train -> evaluate -------------> report -+
#            |   [ each data set           ]    [ and song model ]              [ each ] |
#            `-> archive ----------------------------------------------------------------'
#
# Edit params.yaml and conf/, not this file. `configure` turns them into one plan a stage, with fingerprints
# of the recordings and the stage's revision, so a stage runs again exactly when its numbers would change.
# Every output is in build/. ampfit copies them from there into models/, exports/ and the other folders that
# you use, so that DVC never deletes a file of yours.
vars:
  - ampfit_graph: 2 # this file's format
  - { captures: {}, models: {}, datasets: {}, song_models: {} } # so that params.yaml may leave any out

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
          persist: true # plans that have not changed are not written again

  ingest:
    matrix:
      capture: ${captures}
    cmd: python pipeline/ingest.py "build/config/${item.capture}/ingest.yaml"
    deps:
      - build/config/${item.capture}/ingest.yaml
    outs: # they persist, because the recordings may have gone
      - build/ingest/${item.capture}:
          persist: true
      - build/ingest/${item.capture}.json:
          persist: true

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
      - build/runs/${item.capture}/${item.model}/model
      - build/runs/${item.capture}/${item.model}/training/run.json
    plots:
      - build/runs/${item.capture}/${item.model}/training/curve.csv:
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
      - build/runs/${item.capture}/${item.model}/training/run.json
      - build/runs/${item.capture}/${item.model}/model
    outs:
      - build/runs/${item.capture}/${item.model}/results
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
      - build/runs/${item.capture}/${item.model}/model
      - build/runs/${item.capture}/${item.model}/results
    outs:
      - build/runs/${item.capture}/${item.model}/exports

  report:
    matrix:
      capture: ${captures}
    cmd: python pipeline/report.py "build/config/${item.capture}/report.yaml"
    deps:
      - build/config/${item.capture}/report.yaml
      - build/align/${item.capture}
      - build/runs/${item.capture}
    outs:
      - build/reports/${item.capture}

  ingest_songs:
    matrix:
      dataset: ${datasets}
    cmd: python pipeline/ingest.py "build/config/${item.dataset}/ingest.yaml"
    deps:
      - build/config/${item.dataset}/ingest.yaml
    outs:
      - build/ingest/${item.dataset}:
          persist: true
      - build/ingest/${item.dataset}.json:
          persist: true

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
      - build/runs/${item.dataset}/${item.model}/model
      - build/runs/${item.dataset}/${item.model}/training/run.json
    plots:
      - build/runs/${item.dataset}/${item.model}/training/curve.csv:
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
      - build/runs/${item.dataset}/${item.model}/training/run.json
      - build/runs/${item.dataset}/${item.model}/model
    outs:
      - build/runs/${item.dataset}/${item.model}/results
    metrics:
      - build/metrics/${item.dataset}/${item.model}.json

  report_songs:
    matrix:
      dataset: ${datasets}
    cmd: python pipeline/report.py "build/config/${item.dataset}/report.yaml"
    deps:
      - build/config/${item.dataset}/report.yaml
      - build/ingest/${item.dataset}/songs.json
      - build/runs/${item.dataset}
    outs:
      - build/reports/${item.dataset}

  survey:
    cmd: python pipeline/survey.py build/config/survey.yaml
    deps:
      - build/config/survey.yaml
      - build/runs
    outs:
      - build/survey

  archive:
    cmd: python pipeline/archive.py build/config/archive.yaml
    deps:
      - build/config/archive.yaml
    outs:
      - build/archive/recordings

  # Runs every time, so that what DVC restored from its cache is published too, and reaches MLflow.
  summary:
    cmd: python pipeline/summary.py
    always_changed: true
    deps:
      - build/config
      - build/reports
      - build/survey
      - build/archive/recordings
    outs:
      - build/archive/listening # copies of the survey's keys and answers
