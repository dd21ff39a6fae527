# The full model beyond r_D, the baselines that need it, and the comparison.


rule truth:
    """Run the full model at r_P."""
    input:
        unpack(reads("truth", *PROBLEM)),
    output:
        full=f"{TRANSITION}/trajectories/full.nc",
    log:
        f"{STUDY}/logs/truth.log",
    conda:
        ENVIRONMENT
    resources:
        **MEDIUM,
    params:
        stage=stage("transition.truth", "predict", *LENGTHS),
        command=command,
    shell:
        RUN


rule scan_full:
    """Scan the full model."""
    input:
        unpack(reads("scan_full", *PROBLEM)),
    output:
        scan=f"{TRANSITION}/scans/full.nc",
    log:
        f"{STUDY}/logs/scan_full.log",
    conda:
        ENVIRONMENT
    resources:
        **LONG,
    params:
        stage=stage("transition.scan_full", *SCAN),
        command=command,
    shell:
        RUN


rule baselines:
    """Run the standard manifolds about the true mean and steady state."""
    input:
        unpack(reads("baselines", *PROBLEM, "trajectories/full.nc", reduced="training.nc")),
    output:
        **{name: f"{TRANSITION}/trajectories/{name}.nc" for name in BASELINES},
    log:
        f"{STUDY}/logs/baselines.log",
    conda:
        ENVIRONMENT
    resources:
        **MEDIUM,
    params:
        stage=stage("transition.baselines", *LENGTHS),
        command=command,
    shell:
        RUN


rule comparison:
    """Collect the statistics of all trajectories."""
    input:
        unpack(reads("comparison", "model.nc", "spectrum.nc", trajectories=trajectories)),
    output:
        comparison=f"{TRANSITION}/comparison.nc",
    log:
        f"{STUDY}/logs/comparison.log",
    conda:
        ENVIRONMENT
    resources:
        **SHORT,
    params:
        stage=stage("report.comparison"),
        command=command,
    shell:
        RUN
