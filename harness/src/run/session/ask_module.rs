//! What the `ask` step stands for on an NSS module. Every walk goes to its end.

use super::ask::{Keys, ends, group_lists, sample};
use crate::model::case::{Call, Content, File, Route, Step, Way};
use crate::model::entry::Entry;
use crate::model::function::{BOTH, Db, Function, Shape};
use crate::model::keys::UNLISTED_GID;
use crate::model::module::ModuleInfo;

pub fn steps(files: &[File; 2], module: &ModuleInfo) -> Vec<Step> {
    let mut steps: Vec<_> = module.keys.iter().map(|it| it.clone().growing()).collect();
    for db in BOTH {
        let content = match module.module.has_own_data() {
            true => module.own[db as usize].clone(),
            false => files[db as usize].or_empty(db),
        };
        let sample = sample(&content);
        let (keys, call) =
            (Keys::of(&content, &sample), |shape| Call::of(db, shape, true).by(Way::Direct));
        steps.extend(keys.names.iter().map(|name| call(Shape::ByName).named(name).growing()));
        steps.extend(keys.ids.iter().map(|&id| call(Shape::ById).with_id(id).growing()));
        if db == Db::Group {
            lists(&mut steps, &content, &sample);
        }
        walks(&mut steps, db, &sample, content.lines().len() <= 1000);
        if module.is_reached && files[db as usize] != File::Directory {
            through_glibc(&mut steps, db, &sample);
        }
    }
    steps.retain(|step| step.actions().iter().all(|it| module.has(it.call.function)));
    steps
}

fn lookups(entry: &Entry, reentrant: bool, way: Way) -> Vec<Step> {
    let call = |shape| Call::of(entry.db, shape, reentrant).by(way);
    let list = |member| call(Shape::GroupList).named(member).with_id(UNLISTED_GID);
    let calls = [call(Shape::ByName).named(entry.name()), call(Shape::ById).with_id(entry.ids[0])];
    calls.into_iter().chain(entry.members().take(1).map(list)).map(Call::growing).collect()
}

fn walks(steps: &mut Vec<Step>, db: Db, sample: &[&Entry], is_short: bool) {
    let call = |shape| Call::of(db, shape, true).by(Way::Direct);
    let (rewind, close) = (call(Shape::Rewind).once(), call(Shape::Close).once());
    let (next, rest) = (call(Shape::Next).growing(), call(Shape::Next).until_the_end());
    steps.extend([rewind.clone(), rest.clone(), next.clone(), rewind.clone()]);
    // Each entry is first refused for want of room.
    steps.extend(
        (0..sample.len().min(8))
            .flat_map(|index| [call(Shape::Next).sized(4 + index as u64).once(), next.clone()]),
    );
    steps.extend([rest.clone(), close.clone()]);
    if !is_short {
        return;
    }
    let other = Call::of(BOTH[1 - db as usize], Shape::Close, false).by(Way::Direct).once();
    let between = ends(sample).flat_map(|entry| lookups(entry, true, Way::Direct));
    for step in between.chain([rewind.clone(), close.clone(), other]) {
        steps.extend([rewind.clone(), next.clone(), step, rest.clone(), close.clone()]);
    }
    let route = Route { unopened: true, ..Route::by(Way::Direct) };
    steps.extend([Call { route, ..call(Shape::Next) }.until_the_end(), close]);
}

fn lists(steps: &mut Vec<Step>, content: &Content, sample: &[&Entry]) {
    let mut plain = Vec::new();
    group_lists(&mut plain, content, sample);
    let calls = plain.iter().flat_map(Step::actions).filter(|it| it.grow).map(|it| it.call.clone());
    steps.extend(calls.map(|call| call.by(Way::Direct).growing()));
    let members = ends(sample).flat_map(|group| group.members().take(1));
    for call in members.map(|it| Call::new(Function::GETGROUPLIST).named(it).with_id(UNLISTED_GID))
    {
        for (full, limit) in
            [(true, 0), (false, 1), (false, 2), (true, 2), (true, 4), (true, 6), (true, 1000)]
        {
            steps.push(
                Call { route: Route { full, limit, ..Route::by(Way::Direct) }, ..call.clone() }
                    .growing(),
            );
        }
    }
}

fn through_glibc(steps: &mut Vec<Step>, db: Db, sample: &[&Entry]) {
    for reentrant in [false, true] {
        let call = |shape| Call::of(db, shape, reentrant).by(Way::Through);
        steps.extend(ends(sample).flat_map(|entry| lookups(entry, reentrant, Way::Through)));
        steps.extend([call(Shape::ByName).named(b"absent").growing(), call(Shape::Rewind).once()]);
        steps.extend([call(Shape::Next).until_the_end(), call(Shape::Close).once()]);
    }
}
