//! One node of a local cluster, as its supervisor sees it.

use std::process::ExitStatus;

use bisim_trace::{Line, Schema};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, BufWriter};
use tokio::process::{Child, ChildStdin};
use tokio::sync::{mpsc, watch};

use crate::deploy::clients::Schedule;
use crate::deploy::report::NodeReport;
use crate::deploy::supervisor;

/// What the cluster as a whole is doing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Starting,
    Serving,
    Stopping,
}

pub enum News {
    Report(Box<NodeReport>),
    /// It has been given all of its input lines.
    Fed,
    Ended(Option<ExitStatus>),
}

pub struct Member {
    pub name: String,
    pub pid: Option<u32>,
    /// The latest, once it has started.
    pub report: Option<NodeReport>,
    pub is_fed: bool,
    /// How its process ended, if it has.
    pub end: Option<End>,
}

#[derive(Clone, Copy)]
pub struct End {
    pub status: Option<ExitStatus>,
    /// Whether that was before the cluster stopped.
    pub is_early: bool,
}

impl Member {
    pub fn hear(&mut self, news: News, phase: Phase) {
        match news {
            News::Report(report) => self.report = Some(*report),
            News::Fed => self.is_fed = true,
            News::Ended(status) => {
                let is_early = phase != Phase::Stopping;
                (self.end, self.is_fed) = (Some(End { status, is_early }), true);
            }
        }
    }

    pub fn exit_code(&self) -> Option<i32> {
        self.end?.status?.code()
    }

    pub fn condition(&self) -> String {
        let Some(End { status, is_early }) = self.end else {
            return "up".to_owned();
        };
        match status {
            Some(status) if !is_early && matches!(status.code(), Some(0 | 1)) => "up".to_owned(),
            Some(status) => format!("ended ({status})"),
            None => "ended".to_owned(),
        }
    }
}

/// Looks after the process of the member `index` until it ends.
pub async fn attend(
    index: usize,
    mut child: Child,
    (lines, schema): (Vec<Line>, Schema),
    mut phase: watch::Receiver<Phase>,
    news: mpsc::UnboundedSender<(usize, News)>,
) {
    // Nobody listens only when the cluster is past caring.
    let tell = |what| _ = news.send((index, what));
    let (input, output) = (child.stdin.take(), child.stdout.take());
    let listen = async {
        let mut reports = BufReader::new(output.expect("it is piped")).lines();
        while let Ok(Some(line)) = reports.next_line().await {
            if let Ok(report) = serde_json::from_str(&line) {
                tell(News::Report(report));
            }
        }
    };
    let mut serving = phase.clone();
    let feed = async {
        let mut input = BufWriter::new(input.expect("it is piped"));
        let _ = serving.wait_for(|&phase| phase == Phase::Serving).await;
        // A node that has ended takes no more, and its end is news enough.
        let _ = write_lines(&mut input, lines, &schema).await;
        tell(News::Fed);
        std::future::pending().await
    };
    let wait = async {
        // Leaving this closes its standard input.
        tokio::select! {
            _ = child.wait() => {}
            _ = phase.wait_for(|&phase| phase == Phase::Stopping) => {}
            () = feed => {}
        }
        supervisor::reap(&mut child).await.ok()
    };
    let ((), status) = tokio::join!(listen, wait);
    tell(News::Ended(status));
}

async fn write_lines(
    input: &mut BufWriter<ChildStdin>,
    lines: Vec<Line>,
    schema: &Schema,
) -> std::io::Result<()> {
    let mut schedule = Schedule::new(lines);
    while let Some(message) = schedule.next().await {
        input
            .write_all((schema.line_json(&message.into()) + "\n").as_bytes())
            .await?;
        if !schedule.is_due() {
            input.flush().await?;
        }
    }
    Ok(())
}
