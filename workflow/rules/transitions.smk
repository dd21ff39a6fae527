# What the reduced models predict, at r_P and along the control.


rule best:
    """Find the smallest model that the equations confirm at r_P, and run it."""
    input:
        unpack(reads("best", *PROBLEM)),
    output:
        reduced=f"{TRANSITION}/models/best.nc",
        verdict=f"{TRANSITION}/best.json",
        script=f"{TRANSITION}/best_model.py",
        trajectory=f"{TRANSITION}/trajectories/best.nc",
    log:
        f"{STUDY}/logs/best.log",
    conda:
        ENVIRONMENT
    resources:
        **LONG,
    params:
        stage=stage("transition.best", "predict", "resolved", *LENGTHS),
        command=command,
    shell:
        RUN


rule scan_best:
    """Follow the attractor along the control with verified models."""
    input:
        unpack(reads("scan_best", *PROBLEM)),
    output:
        scan=f"{TRANSITION}/scans/best.nc",
    log:
        f"{STUDY}/logs/scan_best.log",
    priority: 1
    conda:
        ENVIRONMENT
    resources:
        **LONG,
    params:
        stage=stage("transition.scan_best", "resolved", *SCAN),
        command=command,
    shell:
        RUN


rule opm:
    """Run the OPM, and its Galerkin truncation."""
    input:
        unpack(reads("opm", *PROBLEM, reduced="training.nc")),
    output:
        opm=f"{TRANSITION}/trajectories/opm.nc",
        galerkin=f"{TRANSITION}/trajectories/galerkin.nc",
    log:
        f"{STUDY}/logs/opm.log",
    conda:
        ENVIRONMENT
    resources:
        **MEDIUM,
    params:
        stage=stage("transition.opm", "reduced_step", *LENGTHS),
        command=command,
    shell:
        RUN


rule prediction:
    """Run and verify the model of any other method."""
    input:
        unpack(reads("prediction_{method}", reduced=own_model)),
    output:
        trajectory=f"{TRANSITION}/trajectories/{{method}}.nc",
    log:
        f"{STUDY}/logs/prediction_{{method}}.log",
    wildcard_constraints:
        method=other_than("best", "opm", "galerkin", "full", *BASELINES),
    conda:
        ENVIRONMENT
    resources:
        **MEDIUM,
    params:
        stage=stage("transition.prediction", "reduced_step", *LENGTHS),
        command=command,
    shell:
        RUN


rule scan_reduced:
    """Derive, train and run a reduced model at each value."""
    input:
        unpack(reads("scan_{method}", *PROBLEM, automatic, reduced=own_model)),
    output:
        scan=f"{TRANSITION}/scans/{{method}}.nc",
    log:
        f"{STUDY}/logs/scan_{{method}}.log",
    wildcard_constraints:
        method=other_than("best", "full"),
    conda:
        ENVIRONMENT
    resources:
        **LONG,
    params:
        stage=stage("transition.scan_reduced", "resolved", "reduced_step", *CLOSURE, *SCAN),
        command=command,
    shell:
        RUN


rule alternatives:
    """Scan again under other defensible choices."""
    input:
        unpack(reads("alternatives", *PROBLEM, "survey.nc", reduced="training.nc")),
    output:
        alternatives=f"{TRANSITION}/alternatives.json",
    log:
        f"{STUDY}/logs/alternatives.log",
    conda:
        ENVIRONMENT
    resources:
        **LONG,
    params:
        stage=stage("transition.alternatives", *SCAN),
        command=command,
    shell:
        RUN


rule scan:
    """Join the scans."""
    input:
        unpack(reads("scan", scans=scans)),
    output:
        scan=f"{TRANSITION}/scan.nc",
    log:
        f"{STUDY}/logs/scan.log",
    conda:
        ENVIRONMENT
    resources:
        **SHORT,
    params:
        stage=stage("light.scans"),
        command=command,
    shell:
        RUN
