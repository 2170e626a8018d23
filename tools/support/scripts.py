"""What `tools/benchmarks` runs, in this order, and the options that it hands to each script.

"data" and "perf-bench" are needed where they are listed, "pico" stands for an image in PICO_UF2,
and the rest are passed on if they are given.
"""

SCRIPTS: dict[str, tuple[str, ...]] = {
    "evaluations.evaluate_scenes": ("data", "peax", "scenes"),
    "evaluations.evaluate_trials": ("data",),
    "evaluations.evaluate_instruments": (),
    "evaluations.evaluate_olive": ("data",),
    "evaluations.evaluate_stability": ("data",),
    "evaluations.evaluate_warm_start": ("data",),
    "evaluations.evaluate_breath": ("data",),
    "evaluations.evaluate_conditions": (),
    "evaluations.evaluate_reduction": ("data",),
    "evaluations.evaluate_steady": ("data",),
    "evaluations.clustering_experiment": (),
    "evaluations.time_series_experiment": (),
    "evaluations.evaluate_shifts": (),
    "evaluations.evaluate_dimers": (),
    "evaluations.evaluate_agreement": ("data",),
    "evaluations.evaluate_pairs": ("data",),
    "evaluations.evaluate_overlap": (),
    "evaluations.evaluate_calibration": (),
    "evaluations.evaluate_ladder": (),
    "examples.breath_example": ("data",),
    "performance.benchmark_pico": ("data", "pico"),
    "performance.benchmark_emulator": ("perf-bench", "pico"),
    "performance.benchmark_store": ("pico",),
    "performance.benchmark_scope": ("pico",),
    "performance.benchmark_reports": ("data",),
    "performance.benchmark_process": ("data", "peax"),
    "performance.benchmark_runtimes": ("data",),
    "performance.benchmark_heap": ("data",),
    "performance.benchmark_formats": ("data",),
    "performance.benchmark_study_page": ("data",),
    "performance.study_scaling": (),
}
