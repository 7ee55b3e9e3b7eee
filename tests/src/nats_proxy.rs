//! Stands between nodes and a NATS server, and drops, delays and repeats their messages.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

/// It listens on loopback until it is dropped.
pub struct Proxy {
    port: u16,
    state: Arc<Mutex<State>>,
}

pub struct Message {
    pub subject: String,
    pub payload: String,
    /// From the server to a node.
    pub is_delivery: bool,
}

/// How many faults of each kind there have been.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faults {
    pub drops: u64,
    pub delays: u64,
    pub repeats: u64,
    pub cuts: u64,
}

impl Faults {
    pub fn total(self) -> u64 {
        self.drops + self.delays + self.repeats + self.cuts
    }
}

type Filter = Box<dyn FnMut(&Message) -> bool + Send>;
type Output = Arc<Mutex<TcpStream>>;

#[derive(Default)]
struct State {
    /// With how many messages there are to one fault.
    random: Option<(fastrand::Rng, u32)>,
    faults: Faults,
    filter: Option<Filter>,
    held: Vec<(Output, Vec<u8>)>,
}

enum Action {
    Pass,
    Drop,
    Delay(Duration),
    Repeat(Duration),
    Cut,
}

impl Proxy {
    pub fn start(server_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = Arc::downgrade(&proxy.state);
        thread::spawn(move || {
            for node in listener.incoming().flatten().take_while(|_| state.strong_count() > 0) {
                let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)) else { continue };
                for (from, to) in [(&node, &server), (&server, &node)] {
                    let (from, to, state) =
                        (from.try_clone().unwrap(), to.try_clone().unwrap(), state.clone());
                    thread::spawn(move || relay(&from, to, &state));
                }
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }

    /// From now on about one message in `one_in` meets a fault.
    pub fn start_faults(&self, seed: u64, one_in: u32) {
        self.state.lock().unwrap().random = Some((fastrand::Rng::with_seed(seed), one_in));
    }

    pub fn stop_faults(&self) {
        self.state.lock().unwrap().random = None;
    }

    pub fn faults(&self) -> Faults {
        self.state.lock().unwrap().faults
    }

    /// Holds back the messages that `filter` chooses, and drops those that an earlier filter held.
    pub fn hold(&self, filter: impl FnMut(&Message) -> bool + Send + 'static) {
        let mut state = self.state.lock().unwrap();
        state.filter = Some(Box::new(filter));
        state.held.clear();
    }

    pub fn held(&self) -> usize {
        self.state.lock().unwrap().held.len()
    }

    /// Sends on what was held, and holds no more.
    pub fn release(&self) {
        let mut state = self.state.lock().unwrap();
        state.filter = None;
        state.held.drain(..).for_each(|(output, frame)| send(&output, &frame));
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        // The listener then finds its state gone.
        self.state = Arc::default();
        _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

impl State {
    fn decide(&mut self, message: &Message, output: &Output, frame: &[u8]) -> Action {
        if self.filter.as_mut().is_some_and(|filter| filter(message)) {
            self.held.push((Arc::clone(output), frame.to_vec()));
            return Action::Drop;
        }
        let Some((random, one_in)) = &mut self.random else { return Action::Pass };
        if random.u32(..*one_in) != 0 {
            return Action::Pass;
        }
        // Some outlast the patience of a caller, and some a hold.
        let delay = Duration::from_millis([1, 10, 100, 1200, 3300][random.usize(..5)]);
        let (count, action) = match random.u8(..20) {
            0 => (&mut self.faults.cuts, Action::Cut),
            1..7 => (&mut self.faults.drops, Action::Drop),
            // A client sends nothing twice unasked, and nodes rely on that when the server says "no responders".
            7..17 if message.is_delivery => (&mut self.faults.repeats, Action::Repeat(delay)),
            _ => (&mut self.faults.delays, Action::Delay(delay)),
        };
        *count += 1;
        action
    }
}

/// Copies one direction of a connection until it ends, and then ends the other too.
fn relay(from: &TcpStream, to: TcpStream, state: &Weak<Mutex<State>>) {
    _ = to.set_nodelay(true);
    let (mut input, output) = (BufReader::new(from), Arc::new(Mutex::new(to)));
    while let Some(((frame, message), state)) = read_frame(&mut input).zip(state.upgrade()) {
        let action =
            message.map_or(Action::Pass, |message| state.lock().unwrap().decide(&message, &output, &frame));
        if matches!(action, Action::Pass | Action::Repeat(_)) {
            send(&output, &frame);
        }
        match action {
            Action::Pass | Action::Drop => {}
            Action::Cut => break,
            Action::Delay(delay) | Action::Repeat(delay) => {
                let output = Arc::clone(&output);
                thread::spawn(move || {
                    thread::sleep(delay);
                    send(&output, &frame);
                });
            }
        }
    }
    _ = from.shutdown(Shutdown::Both);
    _ = output.lock().unwrap().shutdown(Shutdown::Both);
}

fn send(output: &Output, frame: &[u8]) {
    _ = output.lock().unwrap().write_all(frame);
}

/// One operation of the NATS protocol, with its message if it carries one.
fn read_frame(input: &mut impl BufRead) -> Option<(Vec<u8>, Option<Message>)> {
    let mut line = String::new();
    input.read_line(&mut line).ok().filter(|_| line.ends_with('\n'))?;
    let mut frame = line.as_bytes().to_vec();
    let words: Vec<_> = line.split_whitespace().collect();
    let [verb @ ("PUB" | "HPUB" | "MSG" | "HMSG"), subject, .., length] = words[..] else {
        return Some((frame, None));
    };
    frame.resize(line.len() + length.parse::<usize>().ok()? + 2, 0);
    Read::read_exact(input, &mut frame[line.len()..]).ok()?;
    let payload = String::from_utf8_lossy(&frame[line.len()..]).into_owned();
    Some((frame, Some(Message { subject: subject.to_owned(), payload, is_delivery: verb.ends_with("MSG") })))
}
