"""The work on one gene: choose each test's SNPs, prune them, and test."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from gsetcomb import ld
from gsetcomb.pipeline.evidence import Evidence, Need, needs_of
from gsetcomb.pipeline.options import ScanOptions
from gsetcomb.stats.result import Result
from gsetcomb.stats.specs import Spec


@dataclass(frozen=True)
class GeneSettings:
    """The options that a worker needs. Unlike some of the others, they can be sent to a new process."""

    specs: tuple[Spec, ...]
    method: str
    precision: float
    seed: int
    prune: float
    prune_keep: str

    @classmethod
    def of(cls, options: ScanOptions) -> "GeneSettings":
        return cls(*(getattr(options, each.name) for each in fields(cls)))


@dataclass(frozen=True)
class GeneTask:
    id: str
    title: str
    snps: Evidence


@dataclass(frozen=True)
class GeneOutcome:
    n_used: int
    effective_snps: float
    log_p: float
    results: list[Result]  # in the order of the specs


def pruning_order(snps: Evidence, prune_keep: str) -> np.ndarray:
    return ld.maf_order(snps.genotypes.maf) if prune_keep == "maf" else np.argsort(snps.log_p, kind="stable")


def prepare_tester(options: GeneSettings) -> Callable[[GeneTask], GeneOutcome]:
    """Load the statistics and their kernels, which only a process that tests has to pay for."""
    from gsetcomb.io.sumstats.model import abs_z
    from gsetcomb.null.cauchy import cauchy_combination
    from gsetcomb.null.correlation import Correlation
    from gsetcomb.stats.evaluate import evaluate, warm_up
    from gsetcomb.stats.snpset import SnpSet

    needs = needs_of(options.specs)
    groups = {need: [spec for spec in options.specs if Need.of(spec) == need] for need in needs}
    ld.warm_up()
    warm_up(options.specs, options.method)
    abs_z(np.zeros(1))

    def test(task: GeneTask) -> GeneOutcome:
        results: dict[Spec, Result] = {}
        most, n_used, effective = 0, 0, 0.0
        for need, specs in groups.items():
            snps = task.snps.take(np.flatnonzero(need.met_by(task.snps)))
            if len(snps.log_p) == 0:
                results |= dict.fromkeys(specs, _NO_SNP)
                continue
            pruned = ld.gene_ld(snps.genotypes, pruning_order(snps, options.prune_keep), options.prune)
            kept = pruned.kept
            # Without signs where none is needed, so that a p-value is the same whether or not the study gives them.
            z, correlation = abs_z(snps.log_p[kept]), Correlation(pruned.matrix, pruned.unit_rows, pruned.lower_rows)
            if len(snps.log_p) > most:
                most, n_used, effective = len(snps.log_p), len(kept), round(correlation.effective_snps, 3)
            if need.sign:  # both for the study's effect alleles, since which allele a panel counts is an accident
                z, correlation = z * snps.sign[kept], correlation.flipped(snps.orientation[kept].astype(float))
            annotations = {"maf": snps.genotypes.maf[kept]} | {name: snps.columns[name][kept] for name in need.columns}
            snp_set = SnpSet(z, correlation, annotations)
            found = evaluate(specs, snp_set, options.method, options.seed, task.id, options.precision, noisy_ld=True)
            results |= zip(specs, found, strict=True)
        ordered = [results[spec] for spec in options.specs]
        log_ps = [result.log_p for result in ordered if not math.isnan(result.log_p)] or [math.nan]
        log_p = log_ps[0] if len(set(log_ps)) == 1 else cauchy_combination(log_ps)
        return GeneOutcome(n_used, effective, log_p, ordered)

    return test


_NO_SNP = Result(math.nan, math.nan, note="no SNP has the sign or the weight that the test needs")
