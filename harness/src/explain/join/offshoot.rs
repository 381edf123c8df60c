//! Whether a cause that a baseline's cases never led to is a known one, come by another road.

use std::collections::BTreeSet;

use crate::explain::cause::Block;
use crate::explain::circumstances::{Kind, Need};
use crate::explain::trial::is_joint;
use crate::model::function::{Function, Shape};
use crate::model::symptom::{FailureKind, Symptom, SymptomClass};

/// Whether `block` has a symptom of the `known` cause, and needs all that it does. Where its symptom
/// is known with several kinds of odd line, any kind will do, and where it needs two kinds at once,
/// one may be another. Where it crashes or hangs in a certain setting, the data decides only
/// whether that shows.
pub fn is_offshoot(block: &Block, known: &Block, all: &[Block]) -> bool {
    let is_odd = |need: &Need| need.kind() == Kind::OddLine;
    let alike = all.iter().filter(|it| it.broken.symptom == known.broken.symptom);
    let any_odd =
        alike.flat_map(|it| &it.when).filter(|needs| needs.iter().any(is_odd)).count() > 1;
    let echoes = block.needs().iter().any(|it| it.id() == "preset-errno");
    let in_company = |needs: &[Need]| {
        let odd = |needs: &[Need]| needs.iter().copied().filter(is_odd).collect::<BTreeSet<_>>();
        let (own, theirs) = (odd(block.needs()), odd(needs));
        own.len() >= 2 && theirs.len() == 2 && !own.is_disjoint(&theirs)
    };
    let has = |wanted: &Need, needs: &[Need]| {
        wanted.is_among(block.needs())
            || (is_odd(wanted)
                && (in_company(needs) || (any_odd && block.needs().iter().any(is_odd))))
    };
    let symptom = block.broken.symptom;
    let is_wild = symptom.class() == SymptomClass::Memory || symptom.kind == FailureKind::Hang;
    // Functions of different kinds may share a parser, and little else.
    let parses = is_wild || block.needs().iter().any(is_odd);
    let is_kin = |one: &Function, other: &Function| {
        let reads =
            |it: &Function| !matches!(it.shape(), Shape::Login | Shape::Put | Shape::Sysconf);
        one.shape() == other.shape() || (parses && reads(one) && reads(other))
    };
    // Which of these a stray access gets depends on what is mapped there.
    let strays = |it: &Symptom| {
        it.kind == FailureKind::Signal && [libc::SIGSEGV, libc::SIGBUS].contains(&it.number)
    };
    !is_joint(symptom)
        && known.symptoms.iter().any(|it| {
            let same_number =
                echoes || it.number == symptom.number || (strays(it) && strays(&symptom));
            it.kind == symptom.kind && same_number && it.resembles(symptom)
        })
        && block.seen_in.iter().any(|it| known.seen_in.iter().any(|other| is_kin(it, other)))
        && known.when.iter().any(|needs| {
            let by_layout = is_wild && needs.iter().any(|it| it.kind() < Kind::Login);
            let mut wanted =
                needs.iter().filter(|it| !by_layout || it.kind() < Kind::Login).peekable();
            wanted.peek().is_some() && wanted.all(|it| has(it, needs))
        })
}
