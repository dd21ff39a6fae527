# Tipping under noise and drift.


rule branch:
    """Continue the steady state through its folds."""
    input:
        unpack(reads("branch", "model.nc", "base.nc")),
    output:
        branch=f"{TIPPING}/branch.nc",
    log:
        f"{STUDY}/logs/branch.log",
    conda:
        ENVIRONMENT
    resources:
        **SHORT,
    params:
        stage=stage("tipping.branch", *BRANCH, "ends"),
        command=command,
    shell:
        RUN


rule best_tipping:
    """Find the smallest model that the equations confirm along the drift."""
    input:
        unpack(reads("best", "model.nc", "branch.nc")),
    output:
        reduced=f"{TIPPING}/models/best.nc",
        verdict=f"{TIPPING}/best.json",
        script=f"{TIPPING}/best_model.py",
        latex=f"{TIPPING}/best_equations.tex",
    log:
        f"{STUDY}/logs/best.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **LONG,
    params:
        stage=stage("tipping.best", *COURSE, *PATHS, "least", "seed"),
        command=command,
    shell:
        RUN


rule drifting_path:
    """Record the first path of the ensemble."""
    input:
        unpack(reads("drifting_path", "branch.nc", "models/best.nc", models=models)),
    output:
        path=f"{TIPPING}/path.nc",
    log:
        f"{STUDY}/logs/drifting_path.log",
    conda:
        ENVIRONMENT
    resources:
        **SHORT,
    params:
        stage=stage("tipping.path", *DRIFT),
        command=command,
    shell:
        RUN


rule chunk:
    """Run one chunk of the ensemble."""
    input:
        unpack(reads("chunk_{chunk}", "branch.nc", "models/best.nc", models=models)),
    output:
        chunk=f"{TIPPING}/chunks/{{chunk}}.nc",
    log:
        f"{STUDY}/logs/chunk_{{chunk}}.log",
    conda:
        ENVIRONMENT
    resources:
        **MEDIUM,
    params:
        stage=stage("tipping.chunk", *DRIFT),
        command=command,
    shell:
        RUN


rule tipping:
    """Join the chunks."""
    input:
        unpack(reads("tipping", chunks=chunks)),
    output:
        tipping=f"{TIPPING}/tipping.nc",
    log:
        f"{STUDY}/logs/tipping.log",
    conda:
        ENVIRONMENT
    resources:
        **MEDIUM,
    params:
        stage=stage("light.chunks"),
        command=command,
    shell:
        RUN
