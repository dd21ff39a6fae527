# Tipping under noise and drift.


rule noisy_run:
    """Find the steady state at F_ref and run the full model around it."""
    output:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        base=f"{STUDY}/base.nc",
    log:
        f"{STUDY}/logs/noisy_run.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage(
            "noisy_run",
            "model",
            "control",
            "step",
            "seed",
            "train.at",
            "train.noise",
            "train.transient",
            "train.length",
            "train.data",
        ),
        command=command,
    shell:
        RUN


rule branch:
    """Continue the steady state through its folds."""
    input:
        model=f"{STUDY}/model.nc",
    output:
        branch=f"{STUDY}/branch.nc",
    log:
        f"{STUDY}/logs/branch.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("branch", "drift.from", "drift.to", "drift.watch", "drift.level"),
        command=command,
    shell:
        RUN


rule noisy_resolved:
    """Find the smallest trusted number of resolved modes."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
    output:
        resolved=f"{STUDY}/resolved.json",
    log:
        f"{STUDY}/logs/noisy_resolved.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        stage=stage(
            "noisy_resolved", "seed", "train.zeta", "train.validation", "drift.watch", *CLOSURE
        ),
        command=command,
    shell:
        RUN


rule noisy_spectrum:
    """Diagonalize the Jacobian at the steady state."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        resolved=automatic,
    output:
        spectrum=f"{STUDY}/spectrum.nc",
    log:
        f"{STUDY}/logs/noisy_spectrum.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("noisy_spectrum", "resolved", "order"),
        command=command,
    shell:
        RUN


rule noisy_training:
    """Fit τ of the time-dependent closure."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        spectrum=f"{STUDY}/spectrum.nc",
    output:
        training=f"{STUDY}/training.nc",
    log:
        f"{STUDY}/logs/noisy_training.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("noisy_training", "train.zeta", *CLOSURE),
        command=command,
    shell:
        RUN


rule validation:
    """Compare the models on another noise path, and judge."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        training=f"{STUDY}/training.nc",
    output:
        validation=f"{STUDY}/validation.nc",
        trust=f"{STUDY}/trust.json",
    log:
        f"{STUDY}/logs/validation.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("validation", "seed", "train.validation", "drift.watch"),
        command=command,
    shell:
        RUN


rule drifting_path:
    """Record the first path of the ensemble."""
    input:
        training=f"{STUDY}/training.nc",
        branch=f"{STUDY}/branch.nc",
    output:
        path=f"{STUDY}/path.nc",
    log:
        f"{STUDY}/logs/drifting_path.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("drift", *DRIFT),
        command=command,
    shell:
        RUN


rule chunk:
    """Run one chunk of the ensemble."""
    input:
        training=f"{STUDY}/training.nc",
        branch=f"{STUDY}/branch.nc",
    output:
        chunk=f"{STUDY}/chunks/{{chunk}}.nc",
    log:
        f"{STUDY}/logs/chunk_{{chunk}}.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=60,
    params:
        stage=stage("drift", *DRIFT),
        command=command,
    shell:
        RUN


rule tipping:
    """Join the chunks."""
    input:
        chunks=chunks,
    output:
        tipping=f"{STUDY}/tipping.nc",
    log:
        f"{STUDY}/logs/tipping.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("tipping"),
        command=command,
    shell:
        RUN
