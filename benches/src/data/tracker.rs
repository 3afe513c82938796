//! An issue tracker, with skewed values, and the indexes that its developers would make.

use fastrand::Rng;
use scrollql::DateTime;
use scrollql::ValueRef::{self, Boolean, Integer, Null, Text};

use super::{Dataset, Table, scaled};

const START: DateTime = DateTime::constant(2015, 1, 1, 0, 0, 0, 0);
const SECONDS_BETWEEN_ISSUES: i64 = 300;
const DAY: i64 = 86_400;
const LABELS: i64 = 200;

/// The ids of an issue, and of its one comment, that most lists have in their middle. It has label 1.
pub(crate) const PROBE: i64 = 0;

/// From 1 to `count`, and most often small.
fn skewed(random: &mut Rng, count: i64) -> i64 {
    1 + (count as f64 * random.f64().powi(3)) as i64
}

fn made_up_word(random: &mut Rng) -> String {
    let letter =
        |random: &mut Rng, letters: &[u8]| char::from(letters[random.usize(..letters.len())]);
    let syllable = |random: &mut Rng| [letter(random, b"bdfgklmnprstvz"), letter(random, b"aeiou")];
    (0..random.usize(2..=4)).flat_map(|_| syllable(random)).collect()
}

fn capitalized(word: &str) -> String {
    word[..1].to_uppercase() + &word[1..]
}

fn moment(seconds: i64) -> ValueRef<'static> {
    ValueRef::Timestamp(START + std::time::Duration::from_secs(seconds.unsigned_abs()))
}

/// How many rows the tables that others refer to have.
#[derive(Clone, Copy)]
struct Sizes {
    users: i64,
    projects: i64,
    issues: i64,
}

impl Dataset {
    /// At scale 1 the tracker has 50,000 users, 5,000 projects with 100,000 members, and 1,000,000 issues with about
    /// 2,000,000 labels and as many comments.
    pub fn tracker(scale: f64, seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let [users, projects, issues] = [5e4, 5e3, 1e6].map(|rows| scaled(rows, scale));
        let sizes = Sizes { users, projects, issues };
        let mut tables =
            vec![users_table(random, sizes), projects_table(random, sizes), members(random, sizes)];
        tables.extend([
            issues_table(random, sizes),
            labels(random, sizes),
            comments(random, sizes),
        ]);
        let indexes = &[
            "users (name)",
            "members (project_id)",
            "issues (project_id, created)",
            "issues (author_id)",
            "issues (assignee_id)",
            "issues (state, created)",
            "issues (created)",
            "issues (updated)",
            "issue_labels (label_id)",
            "comments (issue_id, created)",
            "comments (created)",
        ];
        Self::new(tables, indexes)
    }
}

fn users_table(random: &mut Rng, sizes: Sizes) -> Table {
    let mut users =
        Table::new("users", "id INTEGER, name VARCHAR(60) NOT NULL, country INT NOT NULL", "id");
    for id in 1..=sizes.users {
        let name = [(); 2].map(|()| capitalized(&made_up_word(random))).join(" ");
        users.push([Integer(id), Text(&name), Integer(skewed(random, 100))]);
    }
    users
}

fn projects_table(random: &mut Rng, sizes: Sizes) -> Table {
    let columns = "id INTEGER, name VARCHAR(60) NOT NULL, archived BOOLEAN NOT NULL";
    let mut projects = Table::new("projects", columns, "id");
    for id in 1..=sizes.projects {
        projects.push([Integer(id), Text(&made_up_word(random)), Boolean(id % 10 == 0)]);
    }
    projects
}

fn members(random: &mut Rng, sizes: Sizes) -> Table {
    let mut pairs = std::collections::BTreeSet::new();
    while pairs.len() < 2 * sizes.users as usize {
        pairs.insert([skewed(random, sizes.users), random.i64(1..=sizes.projects)]);
    }
    let mut members = Table::new(
        "members",
        "user_id INT NOT NULL, project_id INT NOT NULL",
        "user_id, project_id",
    )
    .referring(&["(user_id) REFERENCES users", "(project_id) REFERENCES projects"]);
    pairs.into_iter().for_each(|pair| members.push(pair.map(Integer)));
    members
}

fn issues_table(random: &mut Rng, sizes: Sizes) -> Table {
    let columns = "id INTEGER, project_id INT NOT NULL, author_id INT NOT NULL, assignee_id INT, \
        state VARCHAR(10) NOT NULL, priority INT NOT NULL, title VARCHAR(200) NOT NULL, \
        created TIMESTAMP NOT NULL, updated TIMESTAMP NOT NULL, deleted TIMESTAMP";
    let mut issues = Table::new("issues", columns, "id").referring(&[
        "(project_id) REFERENCES projects",
        "(author_id) REFERENCES users",
        "(assignee_id) REFERENCES users",
    ]);
    let middle = moment(sizes.issues / 2 * SECONDS_BETWEEN_ISSUES);
    let one = Integer(1);
    issues.push([
        Integer(PROBE),
        one,
        one,
        one,
        Text("open"),
        Integer(5),
        Text("Malabal"),
        middle,
        middle,
        Null,
    ]);

    let words = Vec::from_iter((0..5000).map(|_| made_up_word(random)));
    for id in 1..=sizes.issues {
        let title =
            (0..random.usize(3..=7)).map(|_| words[skewed(random, 5000) as usize - 1].as_str());
        let title = capitalized(&Vec::from_iter(title).join(" "));
        let state = match random.u8(..100) {
            ..20 => "open",
            20..25 => "review",
            _ => "closed",
        };
        let created = id * SECONDS_BETWEEN_ISSUES - random.i64(0..SECONDS_BETWEEN_ISSUES);
        let updated = moment(created + random.i64(0..115 * DAY));
        issues.push([
            Integer(id),
            Integer(skewed(random, sizes.projects)),
            Integer(skewed(random, sizes.users)),
            if random.u8(..3) == 0 { Null } else { Integer(skewed(random, sizes.users)) },
            Text(state),
            Integer(random.i64(1..=5)),
            Text(&title),
            moment(created),
            updated,
            if random.u8(..50) == 0 { updated } else { Null },
        ]);
    }
    issues
}

fn labels(random: &mut Rng, sizes: Sizes) -> Table {
    let mut labels = Table::new(
        "issue_labels",
        "issue_id INT NOT NULL, label_id INT NOT NULL",
        "issue_id, label_id",
    )
    .referring(&["(issue_id) REFERENCES issues"]);
    labels.push([PROBE, 1].map(Integer));
    for issue in 1..=sizes.issues {
        let own = std::collections::BTreeSet::from_iter(
            (0..random.u8(0..=4)).map(|_| skewed(random, LABELS)),
        );
        own.into_iter().for_each(|label| labels.push([issue, label].map(Integer)));
    }
    labels
}

/// Their ids are in the order of time.
fn comments(random: &mut Rng, sizes: Sizes) -> Table {
    const MEAN_BEFORE_ROUNDING_DOWN: f64 = 2.47;
    let mut written = Vec::new();
    for issue in 1..=sizes.issues {
        let count = (-MEAN_BEFORE_ROUNDING_DOWN * (1.0 - random.f64()).ln()) as usize;
        written.extend(
            (0..count).map(|_| [issue * SECONDS_BETWEEN_ISSUES + random.i64(0..58 * DAY), issue]),
        );
    }
    written.sort_unstable();
    let columns =
        "id INTEGER, issue_id INT NOT NULL, author_id INT NOT NULL, created TIMESTAMP NOT NULL";
    let mut comments = Table::new("comments", columns, "id")
        .referring(&["(issue_id) REFERENCES issues", "(author_id) REFERENCES users"]);
    comments.push([
        Integer(PROBE),
        Integer(PROBE),
        Integer(1),
        moment(sizes.issues / 2 * SECONDS_BETWEEN_ISSUES),
    ]);
    for (id, [created, issue]) in (1..).zip(written) {
        comments.push([
            Integer(id),
            Integer(issue),
            Integer(skewed(random, sizes.users)),
            moment(created),
        ]);
    }
    comments
}
