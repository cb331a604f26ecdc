//! Peers that are mistaken or broken cost only their own connection or message.

use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::path::Path;

use bisim_diversity::Level;
use bisim_ir::Value;
use bisim_node::{Client, Error, Fingerprint, Network, Node, Security, certificates};
use tempfile::TempDir;

use crate::support::*;

const PREAMBLE: &[u8] = b"bisimnet\x01\0\0\0";

fn frame(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_le_bytes(), bytes].concat()
}

fn parcel(confirmed: u64, first: u64, messages: &[(&[u8], &[u8])]) -> Vec<u8> {
    let mut bytes = [confirmed.to_le_bytes(), first.to_le_bytes()].concat();
    for (header, body) in messages {
        bytes.extend(
            [header, body]
                .iter()
                .flat_map(|part| (part.len() as u32).to_le_bytes()),
        );
        bytes.extend([*header, *body].concat());
    }
    frame(&bytes)
}

/// The handshake of a client called `from`, in version 1 of the wire format, with its agreement.
fn greeting(site: &Site<'_>, from: &str, incarnation: u64) -> Vec<u8> {
    let hello = (
        from,
        "first",
        site.network.program,
        1_u32,
        incarnation,
        0_u64,
        None::<(u64, u64)>,
    );
    [
        PREAMBLE,
        &frame(&postcard::to_stdvec(&hello).unwrap()),
        &frame(&[0]),
    ]
    .concat()
}

fn connect(site: &Site<'_>, bytes: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(&site.network.replicas[0].address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(bytes).unwrap();
    stream
}

/// Waits until the node closes the connection.
fn assert_dropped(mut stream: TcpStream) {
    if let Err(error) = stream.read_to_end(&mut Vec::new()) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
}

async fn assert_serves(network: &Network, name: &str) {
    let mut client = Client::connect(network, name).unwrap();
    client
        .send("first", "whoami", Value::unit().as_ref())
        .unwrap();
    assert_eq!(receive(&mut client).await.body, Value::loc(name));
}

#[tokio::test]
async fn garbage_and_oversized_frames_cost_their_connection() {
    let site = Site::new(&RELAY);
    let first = site.start("first");
    let whoami: (&[u8], &[u8]) = (b"whoami", Value::unit().bytes().to_vec().leak());
    let greeted = |incarnation, rest: &[u8]| [&greeting(&site, "odd", incarnation), rest].concat();
    for bytes in [
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
        b"bisimnet\x02\0\0\0".to_vec(),
        [PREAMBLE, &[0xff; 4]].concat(),
        [PREAMBLE, &frame(&[0xff; 40])].concat(),
        greeting(&site, "second", 1),
        greeting(&site, "first", 1),
        greeting(&site, "line\nbreak", 1),
        greeted(1, &[0xff; 4]),
        greeted(2, &frame(b"short")),
        greeted(3, &frame(&[[0; 16], [9; 16]].concat())),
        greeted(4, &parcel(7, 0, &[whoami])),
        greeted(5, &parcel(0, u64::MAX, &[whoami])),
    ] {
        assert_dropped(connect(&site, &bytes));
    }
    // The same bytes without a flaw are taken, so the flaws were what counted.
    let _sound = connect(&site, &greeted(6, &parcel(0, 0, &[whoami])));
    eventually("a step", || first.status().events > 0).await;
    assert_serves(&site.network, "client").await;
    assert_eq!(first.stop().0.events, 2);
}

#[tokio::test]
async fn silent_connections_are_dropped_and_keep_nobody_out() {
    let site = Site::new(&RELAY);
    let _first = site.start("first");
    let mut silent: Vec<_> = (0..200).map(|_| connect(&site, b"")).collect();
    silent.push(connect(&site, &greeting(&site, "mute", 1)));
    assert_serves(&site.network, "client").await;
    silent.into_iter().for_each(assert_dropped);
}

#[tokio::test]
async fn a_message_that_may_not_be_taken_costs_only_itself() {
    let site = Site::new(&RELAY);
    let mut settings = site.settings("first");
    settings
        .allowed
        .insert("wake".to_owned(), ["admin".to_owned()].into());
    let first = Node::start(settings).unwrap();
    let (request, zero, unit) = (
        Value::pair(&Value::int(1), &Value::tok("x")),
        Value::int(0),
        Value::unit(),
    );
    let messages: [(&[u8], &[u8]); 8] = [
        (b"ask", zero.bytes()),
        (b"ask", &[0xff, 0xff]),
        (b"\xff", unit.bytes()),
        (b"unheard of", unit.bytes()),
        (b"pass", request.bytes()),
        (b"you", Value::loc("x").bytes().to_vec().leak()),
        (b"wake", zero.bytes()),
        (b"whoami", unit.bytes()),
    ];
    let _odd = connect(
        &site,
        &[greeting(&site, "odd", 1), parcel(0, 0, &messages)].concat(),
    );
    eventually("the last is taken", || first.status().events > 0).await;
    assert_eq!((first.status().events, first.status().refused), (1, 7));

    let admin = site.client("admin");
    admin.send("first", "wake", zero.as_ref()).unwrap();
    assert_eq!(&*receive(&mut site.client("client")).await.header, "answer");
}

#[tokio::test]
async fn another_program_is_refused_with_the_reason() {
    let fingerprint = |spec: &str, config: &str| {
        Fingerprint::of(
            Program::link(spec, config)
                .builds
                .program(Level::O0)
                .unwrap(),
        )
    };
    let site = Site::new(&RELAY);
    let commented = format!(
        "(* Moves\n every line. *)\n{}",
        RELAY_SPEC.replace('\n', "\r\n")
    );
    assert_eq!(
        fingerprint(&commented, &RELAY_CONFIG.replace("7001", "8001")),
        site.network.program
    );

    let _first = site.start("first");
    for program in [
        fingerprint(&RELAY_SPEC.replace("count + 1", "count + 2"), RELAY_CONFIG),
        fingerprint(
            RELAY_SPEC,
            &RELAY_CONFIG.replace("LOC(second)", "LOC(first)"),
        ),
    ] {
        let client = Client::connect(
            &Network {
                program,
                ..site.network.clone()
            },
            "client",
        )
        .unwrap();
        assert_mentions(refusal(&client).await, "another program");
    }
}

fn certified(names: &[&str]) -> TempDir {
    let folder = TempDir::new().unwrap();
    assert_eq!(certificates::issue(folder.path(), names).unwrap(), names);
    folder
}

fn with_tls(network: &Network, folder: &Path) -> Network {
    Network {
        security: Security::Tls(folder.to_owned()),
        ..network.clone()
    }
}

#[tokio::test]
async fn only_the_clusters_own_certificates_get_in() {
    let (ours, theirs) = (
        certified(&["first", "second", "client"]),
        certified(&["client"]),
    );
    let mut site = Site::new(&RELAY);
    let plain = site.network.clone();
    site.network = with_tls(&plain, ours.path());
    let _nodes = (site.start("first"), site.start("second"));

    let refused =
        async |network: Network| refusal(&Client::connect(&network, "client").unwrap()).await;
    assert_mentions(refused(plain.clone()).await, "speaks TLS");
    assert_mentions(
        refused(with_tls(&plain, theirs.path())).await,
        "not valid here",
    );
    fs::copy(ours.path().join("ca.pem"), theirs.path().join("ca.pem")).unwrap();
    assert_mentions(
        refused(with_tls(&plain, theirs.path())).await,
        "does not accept",
    );

    let mut client = site.client("client");
    ask(&client, 1..101, 5000);
    expect_answers(&mut client, 1..101).await;

    let added = certificates::issue(ours.path(), &["first", "Late_Comer"]).unwrap();
    assert_eq!(added, ["Late_Comer"]);
    assert_serves(&site.network, "Late_Comer").await;
}

#[tokio::test]
async fn a_certificate_is_good_for_its_own_name_alone() {
    use rustls::pki_types::pem::PemObject;
    use rustls::pki_types::{CertificateDer, PrivateKeyDer};

    let folder = certified(&["first", "second", "client"]);
    let file = |name: &str| folder.path().join(name);
    let mut site = Site::new(&RELAY);
    site.network = with_tls(&site.network, folder.path());
    let _first = site.start("first");

    let mut roots = rustls::RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_file(file("ca.pem")).unwrap())
        .unwrap();
    let chain = vec![CertificateDer::from_pem_file(file("client.pem")).unwrap()];
    let key = PrivateKeyDer::from_pem_file(file("client.key")).unwrap();
    #[allow(deprecated, reason = "it takes the provider that the node uses")]
    let config = rustls::ClientConfig::builder().with_root_certificates(roots);
    let config = config.with_client_auth_cert(chain, key).unwrap();
    let tls = rustls::ClientConnection::new(config.into(), "first.bisim".try_into().unwrap());
    let mut stream = rustls::StreamOwned::new(tls.unwrap(), connect(&site, b""));
    stream.write_all(&greeting(&site, "admin", 1)).unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).unwrap_err();
    assert_mentions(
        String::from_utf8_lossy(&answer),
        "the certificate is not that of `admin`",
    );

    // Nor can a replica answer for another.
    let mut crossed = site.network.clone();
    crossed.replicas.truncate(1);
    crossed.replicas[0].name = "second".into();
    assert_mentions(
        refusal(&Client::connect(&crossed, "client").unwrap()).await,
        "not valid here",
    );

    fs::copy(file("client.pem"), file("second.pem")).unwrap();
    assert_mentions(
        Node::start(site.settings("second")).err().unwrap(),
        "not a certificate for",
    );
}

#[tokio::test]
async fn plain_links_stay_on_loopback() {
    let site = Site::new(&RELAY);
    for address in ["0.0.0.0:0", "[::]:0", "elsewhere.invalid:1"] {
        let mut settings = site.settings("first");
        settings.listen = Some(address.to_owned());
        assert!(matches!(Node::start(settings), Err(Error::Exposed(_))));

        // `first` only listens, so even without the guard it would not dial this.
        let mut settings = site.settings("first");
        settings.network.replicas[1].address = address.to_owned();
        assert!(matches!(Node::start(settings), Err(Error::Exposed(_))));
    }
}
