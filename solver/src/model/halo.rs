//! Brings a field's ghost nodes from other ranks, while the blocks that need none are worked on.

use super::assembly::Assembly;
use super::placement::Placement;
use crate::kernels::halo::{pack, unpack};
use crate::kernels::scheme::Span;
use crate::mesh::{Link, Mesh};
use crate::output::Traffic;
use crate::ranks::{Neighbour, Ranks};
use foehn_backends::{Buffer, Device, Field, FieldShape, Pinned, Real, Result, Stream};
use std::collections::{BTreeMap, BTreeSet};

/// The inner blocks are launched in up to this many pieces, each with some blocks for every core.
const PIECES: usize = 128;
const LEAST_BLOCKS_PER_CORE: usize = 4;

/// An element, the direction of the face in DG, and a node.
type Touch = (usize, usize, usize);

/// For each other rank, the nodes that go to it and those that come from it. Parts keep the order of
/// the whole mesh, so both sides sort them alike without a word.
pub struct Border(BTreeMap<usize, [BTreeSet<Touch>; 2]>);

impl Border {
    pub fn new(mesh: &Mesh, assembly: Option<&Assembly>) -> Border {
        let (part, nodes, mut border) =
            (&mesh.part, mesh.nodes_per_element(), Border(BTreeMap::new()));
        let mut note = |ours: Touch, theirs: Touch| {
            let [sent, received] = border.0.entry(part.owner(theirs.0)).or_default();
            sent.insert(ours);
            received.insert(theirs);
        };
        for ghost in (0..mesh.element_count()).filter(|&element| !part.owns(element)) {
            if let Some(assembly) = assembly {
                for node in 0..nodes {
                    let copies = assembly
                        .copies(ghost * nodes + node)
                        .filter(|copy| part.owns(copy / nodes));
                    copies.for_each(|copy| note((copy / nodes, 0, copy % nodes), (ghost, 0, node)));
                }
                continue;
            }
            for its_face in 0..mesh.faces_per_element() {
                if let Link::Neighbour { element, face, .. } = mesh.link(ghost, its_face)
                    && part.owns(element)
                {
                    let [ours, theirs] =
                        [face, its_face].map(|face| mesh.walk_face(mesh.face_nodes(face)));
                    ours.zip(theirs)
                        .for_each(|(a, b)| note((element, face / 2, a), (ghost, its_face / 2, b)));
                }
            }
        }
        border
    }

    /// For each element, whether any of its nodes goes to another rank.
    pub fn edge(&self, elements: usize) -> Vec<bool> {
        let mut is_on_it = vec![false; elements];
        self.0.values().flat_map(|lists| &lists[0]).for_each(|touch| is_on_it[touch.0] = true);
        is_on_it
    }
}

/// What fields of one shape need.
struct Channel<T: Real> {
    pack: pack<T>,
    unpack: unpack<T>,
    neighbours: Vec<Neighbour>,
    /// Each is for what goes out, then for what comes in.
    places: [Buffer<u32>; 2],
    messages: [Buffer<T>; 2],
    /// Away while they are being copied, and not needed if the messages are in the host's memory.
    staging: Option<[Pinned<T>; 2]>,
}

pub struct Halo<T: Real> {
    device: Device,
    ranks: Ranks,
    /// In slots.
    border: Vec<(usize, [Vec<Touch>; 2])>,
    nodes: usize,
    spans: [Span; 2],
    /// The most blocks between two calls to MPI while messages travel.
    piece: usize,
    /// For the copies, so that they pass the kernels. Without neighbours there is none.
    stream: Option<Stream>,
    channels: BTreeMap<[usize; 2], Channel<T>>,
    pub traffic: Traffic,
}

impl<T: Real> Halo<T> {
    pub fn new(
        device: &Device,
        mesh: &Mesh,
        border: &Border,
        placement: &Placement,
    ) -> Result<Self> {
        let in_slots = |touches: &BTreeSet<Touch>| {
            touches
                .iter()
                .map(|&(element, face, node)| (placement.slot_of(element), face, node))
                .collect()
        };
        Ok(Halo {
            device: device.clone(),
            ranks: mesh.part.ranks,
            border: border
                .0
                .iter()
                .map(|(&rank, lists)| (rank, lists.each_ref().map(in_slots)))
                .collect(),
            nodes: mesh.nodes_per_element(),
            spans: placement.spans(),
            // A device without vectors queues its launches, and leaves the host to wait in MPI.
            piece: match device.field_lanes::<T>() {
                1 => usize::MAX,
                _ => {
                    let least = LEAST_BLOCKS_PER_CORE * rayon::current_num_threads();
                    let even = placement.spans()[0].count.div_ceil(PIECES);
                    even.max(least).next_multiple_of(placement.levels())
                }
            },
            stream: (!border.0.is_empty()).then(|| device.new_stream()).transpose()?,
            channels: BTreeMap::new(),
            traffic: Traffic::default(),
        })
    }

    /// Every block, for a launch that needs no ghosts or has them already.
    pub fn whole(&self) -> Span {
        Span { first: 0, count: self.spans[0].count + self.spans[1].count }
    }

    /// Like [`Self::overlap`] if `is_needed`; otherwise one launch on every block.
    pub fn overlap_if(
        &mut self,
        is_needed: bool,
        field: &mut Field<T>,
        mut launch: impl FnMut(Span, &Field<T>) -> Result<()>,
    ) -> Result<()> {
        if is_needed { self.overlap(field, launch) } else { launch(self.whole(), field) }
    }

    /// Calls `launch` for the inner blocks while the ghosts of `field` travel, then for the others.
    /// The inner ones may come in several spans, each of whole stacks.
    pub fn overlap(
        &mut self,
        field: &mut Field<T>,
        mut launch: impl FnMut(Span, &Field<T>) -> Result<()>,
    ) -> Result<()> {
        let shape = field.shape();
        let key = [shape.components, shape.nodes];
        if self.stream.is_some() && !self.channels.contains_key(&key) {
            self.channels.insert(key, self.channel(shape)?);
        }
        let (Some(stream), Some(channel)) = (&self.stream, self.channels.get_mut(&key)) else {
            return launch(self.whole(), field);
        };
        let (main, [outgoing, incoming]) = (self.device.stream(), &mut channel.messages);
        channel.pack.launch(&channel.places[0], field, outgoing)?;
        self.traffic.add(channel.neighbours.len(), outgoing.len() * size_of::<T>());
        let inner = |have_arrived: &mut dyn FnMut() -> bool| {
            let mut left = self.spans[0];
            while left.count > self.piece && !have_arrived() {
                launch(Span { first: left.first, count: self.piece }, field)?;
                left =
                    Span { first: left.first + self.piece as u32, count: left.count - self.piece };
            }
            launch(left, field)
        };
        let exchange = |sent: &[T], received: &mut [T]| {
            self.ranks.exchange(&channel.neighbours, shape.components, sent, received, inner)
        };
        let mut uploading = None;
        if let (Some(sent), Some(received)) = (outgoing.on_host(), incoming.on_host()) {
            exchange(sent, received)?;
        } else {
            let [sent, mut received] = match channel.staging.take() {
                Some(staging) => staging,
                None => [self.device.pinned(outgoing.len())?, self.device.pinned(incoming.len())?],
            };
            stream.wait_for(&main.record()?)?;
            let sent = stream.download(outgoing, 0, sent)?.wait()?;
            exchange(&sent, &mut received)?;
            let arrival = stream.upload(received, incoming, 0)?;
            main.wait_for(arrival.event())?;
            uploading = Some((sent, arrival));
        }
        channel.unpack.launch(&channel.places[1], incoming, field)?;
        launch(self.spans[1], field)?;
        if let Some((sent, arrival)) = uploading {
            channel.staging = Some([sent, arrival.wait()?]);
        }
        Ok(())
    }

    /// A field with more nodes than an element is a flux, with a set of them for each direction.
    fn channel(
        &self,
        FieldShape { components, nodes, lanes, .. }: FieldShape,
    ) -> Result<Channel<T>> {
        let (mut places, mut neighbours): ([Vec<[u32; 3]>; 2], _) =
            (Default::default(), Vec::new());
        for (rank, lists) in &self.border {
            let [sent, received] = [0, 1].map(|way| {
                let (start, mut seen) = (places[way].len(), BTreeSet::new());
                for &(slot, direction, node) in &lists[way] {
                    let place =
                        [slot, node + if nodes > self.nodes { direction * self.nodes } else { 0 }];
                    if seen.insert(place) {
                        places[way]
                            .push([place[0], place[1], places[way].len()].map(|it| it as u32));
                    }
                }
                start..places[way].len()
            });
            neighbours.push(Neighbour { rank: *rank, sent, received });
        }
        for list in &mut places {
            list.sort_unstable_by_key(|&[slot, node, _]| (slot / lanes as u32, node, slot));
        }
        let (device, [outgoing, incoming]) = (&self.device, places);
        let message = |places: &[[u32; 3]]| device.zeros(places.len() * components);
        let upload = |places: &[[u32; 3]]| {
            let parts = (0..3).flat_map(|part| places.iter().map(move |place| place[part]));
            device.upload(&parts.collect::<Vec<_>>())
        };
        Ok(Channel {
            pack: device.compile(&pack::with(components, nodes, lanes))?,
            unpack: device.compile(&unpack::with(components, nodes, lanes))?,
            neighbours,
            messages: [message(&outgoing)?, message(&incoming)?],
            places: [upload(&outgoing)?, upload(&incoming)?],
            staging: None,
        })
    }
}
