# From the training range to a prediction. Nothing here runs the full model beyond r_D.


rule sweep:
    """Run the full model over I_r, or read the user's data, and average."""
    output:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        means=f"{STUDY}/means.nc",
    log:
        f"{STUDY}/logs/sweep.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stage=stage(
            "sweep",
            "model",
            "control",
            "step",
            "integrator",
            "towards",
            "train.from",
            "train.at",
            "train.points",
            "train.transient",
            "train.length",
            "train.data",
        ),
        command=command,
    shell:
        RUN


rule base:
    """Extrapolate the mean state to r_P."""
    input:
        means=f"{STUDY}/means.nc",
    output:
        base=f"{STUDY}/base.nc",
    log:
        f"{STUDY}/logs/base.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("base", "predict"),
        command=command,
    shell:
        RUN


rule survey:
    """Name the regime and find the Floquet multiplier over I_r."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
    output:
        survey=f"{STUDY}/survey.nc",
    log:
        f"{STUDY}/logs/survey.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stage=stage("survey"),
        command=command,
    shell:
        RUN


rule resolved:
    """Find the smallest trusted number of resolved modes."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        means=f"{STUDY}/means.nc",
        survey=f"{STUDY}/survey.nc",
    output:
        resolved=f"{STUDY}/resolved.json",
    log:
        f"{STUDY}/logs/resolved.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stage=stage("resolved", "predict", *CLOSURE),
        command=command,
    shell:
        RUN


rule spectrum:
    """Diagonalize the Jacobian at the base state."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        base=f"{STUDY}/base.nc",
        resolved=automatic,
    output:
        spectrum=f"{STUDY}/spectrum.nc",
    log:
        f"{STUDY}/logs/spectrum.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("spectrum", "resolved", "order"),
        command=command,
    shell:
        RUN


rule training:
    """Fit τ to the data at r_D."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        spectrum=f"{STUDY}/spectrum.nc",
    output:
        training=f"{STUDY}/training.nc",
    log:
        f"{STUDY}/logs/training.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("training", *CLOSURE),
        command=command,
    shell:
        RUN


rule opm:
    """Run the reduced model, and its Galerkin truncation."""
    input:
        reduced=f"{STUDY}/training.nc",
    output:
        opm=f"{STUDY}/trajectories/opm.nc",
        galerkin=f"{STUDY}/trajectories/galerkin.nc",
    log:
        f"{STUDY}/logs/opm.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        stage=stage("prediction", "reduced_step", *LENGTHS),
        command=command,
    shell:
        RUN


rule refinement:
    """Refit Φ to be invariant."""
    input:
        training=f"{STUDY}/training.nc",
    output:
        refined=f"{STUDY}/refined.nc",
    log:
        f"{STUDY}/logs/refinement.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        stage=stage("refinement", "refine", "seed"),
        command=command,
    shell:
        RUN


rule opm_refined:
    """Run the refined model."""
    input:
        reduced=f"{STUDY}/refined.nc",
    output:
        opm_refined=f"{STUDY}/trajectories/opm_refined.nc",
    log:
        f"{STUDY}/logs/opm_refined.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        stage=stage("prediction", "reduced_step", *LENGTHS),
        command=command,
    shell:
        RUN


rule trust:
    """Judge the reduced model by the training data."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        means=f"{STUDY}/means.nc",
        survey=f"{STUDY}/survey.nc",
        training=f"{STUDY}/training.nc",
    output:
        trust=f"{STUDY}/trust.json",
    log:
        f"{STUDY}/logs/trust.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stage=stage("trust", *CLOSURE),
        command=command,
    shell:
        RUN
