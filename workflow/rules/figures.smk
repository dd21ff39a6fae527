# Figures. Each only reads stored stages; its caption is in workflow/report.


rule figure_overview:
    """Attractors, spectra, defects and the mean."""
    input:
        training=f"{STUDY}/training.nc",
        means=f"{STUDY}/means.nc",
        base=f"{STUDY}/base.nc",
        comparison=f"{STUDY}/comparison.nc",
        opm=f"{STUDY}/trajectories/opm.nc",
        full=when("trajectories/full.nc", "truth"),
    output:
        **figure_files("overview"),
    log:
        f"{STUDY}/logs/figure_overview.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("figure", "show", uses="tipcast.figures.overview"),
        command=command,
    shell:
        RUN


rule figure_correlation:
    """The parameterization correlation for close minima."""
    input:
        training=f"{STUDY}/training.nc",
    output:
        **figure_files("correlation"),
    log:
        f"{STUDY}/logs/figure_correlation.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("figure", uses="tipcast.figures.correlation"),
        command=command,
    shell:
        RUN


rule figure_baselines:
    """The attractors of the standard manifolds."""
    input:
        **{m: f"{STUDY}/trajectories/{m}.nc" for m in ["full", "opm", "galerkin", *BASELINES[:4]]},
        means=f"{STUDY}/means.nc",
    output:
        **figure_files("baselines"),
    log:
        f"{STUDY}/logs/figure_baselines.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("figure", "show", uses="tipcast.figures.baselines"),
        command=command,
    shell:
        RUN


rule figure_scan:
    """Bifurcation diagram and Lyapunov exponent."""
    input:
        scan=f"{STUDY}/scan.nc",
    output:
        **figure_files("scan"),
    log:
        f"{STUDY}/logs/figure_scan.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("figure", uses="tipcast.figures.scan"),
        command=command,
    shell:
        RUN


rule figure_field:
    """The field in space and time."""
    input:
        opm=f"{STUDY}/trajectories/opm.nc",
        galerkin=f"{STUDY}/trajectories/galerkin.nc",
        full=when("trajectories/full.nc", "truth"),
        model=f"{STUDY}/model.nc",
    output:
        **figure_files("field"),
    log:
        f"{STUDY}/logs/figure_field.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("figure", "field", uses="tipcast.figures.field"),
        command=command,
    shell:
        RUN


rule figure_noisy_training:
    """Steady states, fit, defect and validation."""
    input:
        training=f"{STUDY}/training.nc",
        branch=f"{STUDY}/branch.nc",
        validation=f"{STUDY}/validation.nc",
    output:
        **figure_files("noisy_training"),
    log:
        f"{STUDY}/logs/figure_noisy_training.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("figure", uses="tipcast.figures.noisy_training"),
        command=command,
    shell:
        RUN


rule figure_drift:
    """One drifting path."""
    input:
        training=f"{STUDY}/training.nc",
        branch=f"{STUDY}/branch.nc",
        path=f"{STUDY}/path.nc",
    output:
        **figure_files("drift"),
    log:
        f"{STUDY}/logs/figure_drift.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("figure", uses="tipcast.figures.drift"),
        command=command,
    shell:
        RUN


rule figure_thresholds:
    """Histograms of the thresholds."""
    input:
        tipping=f"{STUDY}/tipping.nc",
    output:
        **figure_files("thresholds"),
    log:
        f"{STUDY}/logs/figure_thresholds.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("figure", uses="tipcast.figures.thresholds"),
        command=command,
    shell:
        RUN


rule figure_five_panels:
    """The paper's figure of both Rayleigh-Bénard experiments."""
    input:
        **experiment_files(),
    output:
        **figure_files("five_panels", PAPER, "paper"),
    log:
        f"{PAPER}/logs/figure_five_panels.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("figure", uses="tipcast.figures.five_panels"),
        command=command,
    shell:
        RUN
