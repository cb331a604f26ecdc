//! One client's socket. The requests that have arrived together go to the primary together.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::reply::Protocol;
use super::request::{self, Parser};
use super::session::{Client, Session, Step};
use super::{Reply, describe};
use crate::limits;
use crate::replication::{Outcome, Submission};
use crate::shared::{Route, Shared};
use crate::transaction::Transaction;

/// The most requests that are taken up at once.
const PIPELINE: usize = 1024;
const READ: usize = 16 << 10;

const DOWN: &str = "CLUSTERDOWN The cluster is down";
const UNCERTAIN: &str =
    "UNCERTAIN the primary lost its group, and this transaction may or may not have taken effect";

struct Connection {
    socket: TcpStream,
    input: BytesMut,
    output: Vec<u8>,
    parser: Parser,
    session: Session,
    /// When it is closed unless it has given the password.
    grace: Instant,
}

pub(crate) async fn serve(member: Arc<Shared>, socket: TcpStream, id: u64) -> io::Result<()> {
    let client = Client {
        id,
        name: None,
        reached: socket.local_addr()?.ip().to_canonical(),
        protocol: Protocol::Resp2,
        trusted: member.password.is_none(),
        member,
    };
    let mut connection = Connection {
        socket,
        input: BytesMut::new(),
        output: Vec::new(),
        parser: Parser::default(),
        session: Session::new(client),
        grace: Instant::now() + limits::PATIENCE,
    };
    loop {
        let (grace, trusted) = (connection.grace, connection.session.client.trusted);
        let goes_on = if trusted {
            connection.turn().await?
        } else {
            timeout_at(grace, connection.turn()).await??
        };
        if !goes_on {
            return Ok(());
        }
    }
}

impl Connection {
    /// Answers the requests that have arrived, or else waits for more. Says whether the connection goes on.
    async fn turn(&mut self) -> io::Result<bool> {
        // A place without a reply is the next transaction's.
        let mut places = Vec::new();
        let mut transactions = Vec::new();
        let (mut size, mut closing) = (0, false);
        let trusted = self.session.client.trusted;
        while !closing
            && places.len() < PIPELINE
            && size < limits::BATCH
            && trusted == self.session.client.trusted
        {
            let step = match self.parser.next(&mut self.input, trusted) {
                Ok(None) => break,
                Ok(Some(words)) => {
                    size += request::size(&words);
                    self.session.handle(&words)
                }
                Err(why) => Step::Close(Reply::error(format!("ERR Protocol error: {why}"))),
            };
            closing = matches!(step, Step::Close(_));
            let reply = match step {
                Step::Reply(reply) | Step::Close(reply) => {
                    size += reply.size();
                    Some(reply)
                }
                Step::Run(transaction) => {
                    transactions.push(transaction);
                    None
                }
            };
            places.push((reply, self.session.client.protocol));
        }
        if places.is_empty() {
            return self.read().await;
        }

        let transactions = Arc::<[Transaction]>::from(transactions);
        let (mut answered, mut replies) = (0, Vec::new().into_iter());
        for (reply, protocol) in places {
            if reply.is_none() && replies.len() == 0 {
                // A batch may end amid a pipeline. Its replies leave before more are made.
                if self.output.len() >= limits::CHUNK {
                    self.flush().await?;
                }
                replies = self.run(&transactions, answered).await.into_iter();
                answered += replies.len();
            }
            let reply = reply.or_else(|| replies.next());
            (reply.expect("a run gives a reply")).encode(protocol, &mut self.output);
        }
        self.flush().await?;
        if closing {
            self.close().await?;
        }
        Ok(!closing)
    }

    /// The replies to one or more transactions, from `first` on.
    async fn run(&self, transactions: &Arc<[Transaction]>, first: usize) -> Vec<Reply> {
        let (client, rest) = (&self.session.client, &transactions[first..]);
        let all = |text| vec![Reply::error(text); rest.len()];
        let deadline = Instant::now() + limits::PATIENCE;
        loop {
            let desk = match timeout_at(deadline, client.member.route()).await {
                Ok(Route::Here(desk)) => desk,
                Ok(Route::Elsewhere(primary)) => {
                    let (host, port) = describe::address(client, &primary);
                    let moved = |slot| Reply::error(format!("MOVED {slot} {host}:{port}"));
                    return rest.iter().map(|one| moved(one.slot)).collect();
                }
                Err(_) => return all(DOWN),
            };
            let (submission, outcome) = Submission::new(transactions.clone(), first);
            _ = desk.send(submission);
            let outcome = tokio::select! {
                biased;
                outcome = outcome => outcome.ok(),
                () = async { desk.closed().await; sleep(limits::PATIENCE).await } => Some(Outcome::Unknown),
            };
            match outcome {
                Some(Outcome::Done(replies)) => return replies,
                Some(Outcome::Unknown) if rest.iter().any(|one| one.writes) => {
                    return all(UNCERTAIN);
                }
                // It did not run, or it only read.
                _ => {}
            }
        }
    }

    async fn read(&mut self) -> io::Result<bool> {
        if self.input.is_empty() && self.input.try_reclaim(limits::CHUNK) {
            self.input = BytesMut::new();
        }
        self.input.reserve(READ);
        Ok(self.socket.read_buf(&mut self.input).await? > 0)
    }

    /// Goes on reading meanwhile, since many clients send a whole pipeline before they read.
    async fn flush(&mut self) -> io::Result<()> {
        let (mut reader, mut writer) = self.socket.split();
        let read_ahead = async {
            while self.session.client.trusted {
                if self.input.len() > limits::BACKLOG {
                    return Err(io::Error::other("it sends too far ahead of what it reads"));
                }
                self.input.reserve(READ);
                if reader.read_buf(&mut self.input).await? == 0 {
                    break;
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            written = writer.write_all(&self.output) => written?,
            failed = read_ahead => return failed,
        }
        self.output.clear();
        self.output.shrink_to(READ);
        Ok(())
    }

    /// Closing with unread input would reset the connection, and could take the last reply with it.
    async fn close(&mut self) -> io::Result<()> {
        self.socket.shutdown().await?;
        let mut nowhere = tokio::io::sink();
        let drained = tokio::io::copy(&mut self.socket, &mut nowhere);
        timeout(Duration::from_secs(2), drained).await?.map(drop)
    }
}
