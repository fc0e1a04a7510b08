//! Times contenders under Criterion, and keeps their rates to compare.

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};

/// One way to do a piece of work: its name, and something that does the work once.
pub(crate) type Contender<'a> = (&'a str, &'a mut dyn FnMut());

struct Row {
    work: String,
    contender: String,
    mpps: f64,
    /// The rate of the work's first contender over this one's.
    ratio: f64,
}

pub(crate) struct Contest {
    criterion: Criterion,
    filter: Option<String>,
    rows: Vec<Row>,
    notes: Vec<String>,
}

impl Contest {
    pub(crate) fn from_args() -> Self {
        let criterion = Criterion::default()
            .sample_size(15)
            .warm_up_time(Duration::from_millis(200))
            .measurement_time(Duration::from_secs(1));
        Self {
            criterion: criterion.configure_from_args(),
            filter: std::env::args()
                .nth(1)
                .filter(|first| !first.starts_with('-')),
            rows: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Whether a piece of work is asked for, and so worth setting up.
    pub(crate) fn wants(&self, work: &str) -> bool {
        let filter = self.filter.as_deref().unwrap_or_default();
        work.contains(filter) || filter.starts_with(work)
    }

    /// Times each contender on work that is `packets` packets long.
    pub(crate) fn race(&mut self, work: &str, packets: usize, contenders: &mut [Contender]) {
        let mut group = self.criterion.benchmark_group(work);
        group.throughput(Throughput::Elements(packets as u64));
        group.sampling_mode(SamplingMode::Flat);
        let mut first = None;
        for (name, once) in contenders {
            let mut rates = Vec::new();
            group.bench_function(*name, |bencher| {
                bencher.iter_custom(|rounds| {
                    let started = Instant::now();
                    (0..rounds).for_each(|_| once());
                    let elapsed = started.elapsed();
                    rates.push(rounds as f64 * packets as f64 / elapsed.as_secs_f64() / 1e6);
                    elapsed
                });
            });
            rates.sort_by(f64::total_cmp);
            if let Some(&mpps) = rates.get(rates.len() / 2) {
                self.rows.push(Row {
                    work: work.to_owned(),
                    contender: (*name).to_owned(),
                    mpps,
                    ratio: *first.get_or_insert(mpps) / mpps,
                });
            }
        }
    }

    pub(crate) fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    pub(crate) fn report(self) {
        println!(
            "\n| work | contender | Mpps, median | first ÷ this |\n| --- | --- | ---: | ---: |"
        );
        for Row {
            work,
            contender,
            mpps,
            ratio,
        } in &self.rows
        {
            println!("| {work} | {contender} | {mpps:.2} | {ratio:.2} |");
        }
        self.notes.iter().for_each(|note| println!("\n{note}"));
    }
}
