# The full model at r_P, the baselines that need it, and the comparison.


rule truth:
    """Run the full model at r_P."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
    output:
        full=f"{STUDY}/trajectories/full.nc",
    log:
        f"{STUDY}/logs/truth.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stage=stage("truth", "predict", *LENGTHS),
        command=command,
    shell:
        RUN


rule baselines:
    """Run the standard manifolds about the true mean and steady state."""
    input:
        training=f"{STUDY}/training.nc",
        full=f"{STUDY}/trajectories/full.nc",
    output:
        **{method: f"{STUDY}/trajectories/{method}.nc" for method in BASELINES},
    log:
        f"{STUDY}/logs/baselines.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stage=stage("baselines", *LENGTHS),
        command=command,
    shell:
        RUN


rule comparison:
    """Collect the statistics of all trajectories."""
    input:
        trajectories=trajectories,
        spectrum=f"{STUDY}/spectrum.nc",
    output:
        comparison=f"{STUDY}/comparison.nc",
    log:
        f"{STUDY}/logs/comparison.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("comparison"),
        command=command,
    shell:
        RUN
