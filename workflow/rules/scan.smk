# Scans along the control parameter.


rule scan_full:
    """Scan the full model."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
    output:
        scan=f"{STUDY}/scans/full.nc",
    log:
        f"{STUDY}/logs/scan_full.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=120,
    params:
        stage=stage("scan_full", *SCAN),
        command=command,
    shell:
        RUN


rule scan_opm:
    """Derive, train and run the OPM at each value."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        resolved=automatic,
    output:
        scan=f"{STUDY}/scans/opm.nc",
    log:
        f"{STUDY}/logs/scan_opm.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        stage=stage("scan_opm", "resolved", "reduced_step", *CLOSURE, *SCAN),
        command=command,
    shell:
        RUN


rule scan_refined:
    """Scan the refined model."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        refined=f"{STUDY}/refined.nc",
        resolved=automatic,
    output:
        scan=f"{STUDY}/scans/opm_refined.nc",
    log:
        f"{STUDY}/logs/scan_refined.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=120,
    params:
        stage=stage("scan_refined", "resolved", "reduced_step", *CLOSURE, *SCAN),
        command=command,
    shell:
        RUN


rule alternatives:
    """Scan again under other defensible choices."""
    input:
        model=f"{STUDY}/model.nc",
        runs=f"{STUDY}/runs.nc",
        spectrum=f"{STUDY}/spectrum.nc",
        training=f"{STUDY}/training.nc",
        survey=f"{STUDY}/survey.nc",
        resolved=automatic,
    output:
        alternatives=f"{STUDY}/alternatives.json",
    log:
        f"{STUDY}/logs/alternatives.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=120,
    params:
        stage=stage("alternatives", "resolved", *CLOSURE, *SCAN),
        command=command,
    shell:
        RUN


rule scan:
    """Join the scans."""
    input:
        scans=scans,
    output:
        scan=f"{STUDY}/scan.nc",
    log:
        f"{STUDY}/logs/scan.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("scan_join"),
        command=command,
    shell:
        RUN
