//! The outcome of one run, as text for a terminal and as Markdown.

use super::criterion::Criterion;

const HEADINGS: [&str; 5] = ["Criterion", "Measured", "Reference", "Tolerance", "Verdict"];

pub struct Report {
    /// The case, the variant and the discretisation.
    pub(super) title: String,
    /// What repeats the run.
    pub(super) command: String,
    /// The size and the duration.
    pub(super) cost: String,
    pub(super) criteria: Vec<Criterion>,
    /// Why the run stopped early. This counts as one failed check.
    pub(super) failure: Option<String>,
}

impl Report {
    pub fn checks(&self) -> usize {
        self.criteria.len() + self.failure.iter().len()
    }

    pub fn failures(&self) -> usize {
        self.checks() - self.criteria.iter().filter(|criterion| criterion.passes()).count()
    }

    fn rows(&self) -> impl Iterator<Item = [String; 5]> {
        self.criteria.iter().map(Criterion::cells)
    }

    pub fn to_text(&self) -> String {
        let mut text = format!("{}: {}\n", self.title, self.cost);
        for [name, measured, reference, tolerance, verdict] in
            std::iter::once(HEADINGS.map(String::from)).chain(self.rows())
        {
            text += &format!(
                "  {name:<46} {measured:>10} {reference:>10}  {tolerance:<12} {verdict}\n"
            );
        }
        text + &self.failure.as_ref().map(|cause| format!("  FAIL: {cause}\n")).unwrap_or_default()
    }

    pub fn to_markdown(&self) -> String {
        let mut text = format!("## {}\n\n    {}\n\n{}.\n\n", self.title, self.command, self.cost);
        text += &format!("| {} |\n|---|--:|--:|---|---|\n", HEADINGS.join(" | "));
        text.extend(self.rows().map(|cells| format!("| {} |\n", cells.join(" | "))));
        text + &self.failure.as_ref().map(|cause| format!("\nFAIL: {cause}\n")).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::validate::criterion::Target;

    #[test]
    fn a_run_that_stops_early_fails_although_its_criteria_so_far_pass() {
        let criterion =
            Criterion { name: "error".into(), measured: 0.5, target: Target::AtMost(0.0, 1.0) };
        let report = Report {
            title: String::new(),
            command: String::new(),
            cost: String::new(),
            criteria: vec![criterion],
            failure: Some("it blew up".into()),
        };
        assert_eq!((report.checks(), report.failures()), (2, 1));
        assert!(report.to_text().ends_with("pass\n  FAIL: it blew up\n"));
        assert!(
            report
                .to_markdown()
                .ends_with("| error | 0.5 | 0 | ≤ 1 | pass |\n\nFAIL: it blew up\n")
        );
    }
}
