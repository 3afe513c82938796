//! The harness's workloads, for ScrollQL alone.

use anyhow::Result;
use criterion::{Criterion, SamplingMode};
use scrollql_benches::{Contest, Judge, Lineup, run_workloads};

struct Sampler<'a>(&'a mut Criterion);

impl Judge for Sampler<'_> {
    fn wants(&self, _: &str) -> bool {
        true
    }

    fn hold(&mut self, contest: Contest<'_>) -> Result<()> {
        let mut group = self.0.benchmark_group("workload");
        group.sample_size(10).sampling_mode(SamplingMode::Flat);
        contest.for_each(|name, run| {
            group.bench_function(name, |bencher| {
                bencher.iter_custom(|runs| (0..runs).map(|_| run().unwrap()).sum());
            });
        });
        Ok(())
    }
}

pub(crate) fn all(criterion: &mut Criterion) {
    let mut lineup = Lineup::default();
    lineup.peers.clear();
    run_workloads(&lineup, &mut Sampler(criterion)).unwrap();
}
