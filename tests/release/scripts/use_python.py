"""A user's script with every name of the release's docs/python.md. It saves what each one gave."""

import sys

import numpy as np

import ampfit

target, got = sys.argv.pop(1), {}

dry, sample_rate = ampfit.read_mono("recordings/dry.wav")
wet, _ = ampfit.read_mono(path="recordings/wet.wav", channel=1)
got["read_mono"], got["sample_rate"] = dry, sample_rate
got["esr"] = ampfit.esr(wet=wet, predicted=dry)

model = ampfit.load_model(path="exports/amp/wavenet/model.nam")
got["model"] = [model.sample_rate, model.weight_count]
got["play"] = ampfit.play(model, dry[:24_000])
got["play resampled"] = ampfit.play(model=model, dry=dry[:24_000], sample_rate=44_100, as_played=True)

got["list_captures"] = sorted(ampfit.list_captures(workspace="."))
parts = ampfit.load_parts(workspace=".", capture="amp")
got["parts sample_rate"] = parts.sample_rate
for name in ("train", "validation", "test"):
    assert isinstance(getattr(parts, name), tuple)
    for number, segment in enumerate(getattr(parts, name)):
        got[f"{name} {number} names"] = [segment.take, str(segment.tag)]
        for side in ("dry", "wet", "lead_in"):
            got[f"{name} {number} {side}"] = getattr(segment, side)

runs = sorted(ampfit.list_runs("."), key=lambda run: run.run_id)
got["runs"] = [[r.capture, r.model, r.sweep, r.run_id, r.data_hash, r.overrides] for r in runs]
got["metrics"] = [[run.metrics["esr"], run.metrics["validation_esr"]] for run in runs]
swept = ampfit.list_runs(workspace=".", capture="amp", sweep="families")
got["swept"] = sorted(run.model for run in swept)
assert all(run.model in ampfit.format_table(swept) for run in swept)
table = ampfit.format_table(swept, style="csv", min_speed=2.0)
got["table"] = [line.split(",")[:2] for line in table.splitlines()]

got["synthesise"] = note = ampfit.synthesise(instrument="harp", seconds=0.5, seed=4, sample_rate=16_000)
chain = ["pedal", {"effect": "echo", "delay_ms": 30}]
got["apply_effects"] = ampfit.apply_effects(dry=note, sample_rate=16_000, chain=chain)
split = ampfit.decompose(samples=note, sample_rate=16_000)
got["decompose"] = split.harmonic + split.transient + split.residual

try:
    ampfit.load_model("no such model.nam")
except ampfit.AmpfitError:
    got["AmpfitError"] = True

ampfit.run_stage(name="configure")
np.savez(target, **got)
