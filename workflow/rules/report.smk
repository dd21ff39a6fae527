# The answer, the equations, the page, and the comparison with the paper.


rule equations:
    """Write the reduced model out."""
    input:
        training=f"{STUDY}/training.nc",
    output:
        latex=f"{STUDY}/equations.tex",
        script=f"{STUDY}/reduced_model.py",
        terms=f"{STUDY}/equations.json",
    log:
        f"{STUDY}/logs/equations.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("equations"),
        command=command,
    shell:
        RUN


rule summary:
    """Sum up a transition study."""
    input:
        model=f"{STUDY}/model.nc",
        training=f"{STUDY}/training.nc",
        trust=f"{STUDY}/trust.json",
        resolved=automatic,
        base=f"{STUDY}/base.nc",
        comparison=f"{STUDY}/comparison.nc",
        survey=f"{STUDY}/survey.nc",
        scan=when("scan.nc", "scan"),
        alternatives=when("alternatives.json", "scan.ranges"),
    output:
        summary=f"{STUDY}/summary.json",
    log:
        f"{STUDY}/logs/summary.log",
    wildcard_constraints:
        study=TRANSITION,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("summary"),
        command=command,
    shell:
        RUN


rule tipping_summary:
    """Sum up a tipping study."""
    input:
        model=f"{STUDY}/model.nc",
        training=f"{STUDY}/training.nc",
        trust=f"{STUDY}/trust.json",
        resolved=automatic,
        branch=f"{STUDY}/branch.nc",
        path=f"{STUDY}/path.nc",
        tipping=f"{STUDY}/tipping.nc",
    output:
        summary=f"{STUDY}/summary.json",
    log:
        f"{STUDY}/logs/tipping_summary.log",
    wildcard_constraints:
        study=TIPPING,
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("summary", "drift.tolerances"),
        command=command,
    shell:
        RUN


rule page:
    """Write the study's report."""
    input:
        summary=f"{STUDY}/summary.json",
        terms=f"{STUDY}/equations.json",
        latex=f"{STUDY}/equations.tex",
        figures=figures,
    output:
        report=report(
            f"{STUDY}/report.html",
            caption=str(ROOT / "workflow/report/page.rst"),
            category="{study}",
            labels={"figure": "report"},
        ),
    log:
        f"{STUDY}/logs/page.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        stage=stage("report", "title"),
        command=command,
    shell:
        RUN


rule paper_check:
    """Set the paper's numbers and claims beside ours."""
    input:
        summaries=expand(f"{STUDY}/summary.json", study=project.paper),
    output:
        check=f"{PAPER}/check.json",
        table=report(
            f"{PAPER}/check.md",
            caption=str(ROOT / "workflow/report/check.rst"),
            category="paper",
            labels={"figure": "check"},
        ),
    log:
        f"{PAPER}/logs/paper_check.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=2000,
        runtime=10,
    params:
        stage=stage("paper"),
        command=command,
    shell:
        RUN
