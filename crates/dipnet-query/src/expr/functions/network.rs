//! Functions of URLs and IP addresses.

use std::iter;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use super::{Body, Function, Parameter, Shape};
use crate::base::lowercase_into;
use crate::expr::{Scalar, Type};

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        names: &["urlpath"],
        usage: "UrlPath(x)",
        parameters: &[Parameter::Text],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Slice(|url| split_url(url).1),
    },
    Function {
        names: &["urlhost"],
        usage: "UrlHost(x)",
        parameters: &[Parameter::Text],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Partial(|call| {
            let host = host(split_url(call.text(0)).0?)?;
            Some(call.recased(host, <[u8]>::make_ascii_lowercase, lowercase_into))
        }),
    },
    Function {
        names: &["urlparam"],
        usage: "UrlParam(x, name)",
        parameters: &[Parameter::Text; 2],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Total(|call| match parameter(call.text(0), call.text(1)) {
            Some(value) => call.new_text(|out| out.extend(decoded(value))),
            None => Scalar::Null,
        }),
    },
    Function {
        names: &["ipprefix"],
        usage: "IpPrefix(x, 24) or IpPrefix(x, 24, 48), with up to 32 bits of IPv4 and 128 of IPv6",
        parameters: &[
            Parameter::Text,
            Parameter::Whole {
                most: 32,
                default: None,
            },
            Parameter::Whole {
                most: 128,
                default: Some(64),
            },
        ],
        returns: Some(Type::Text),
        shape: Shape::Irregular,
        body: Body::Partial(|call| {
            let bits = [1, 2].map(|index| call.whole(index) as u32);
            let (network, bits) = network(address(call.text(0))?, bits);
            Some(call.new_text(|out| {
                match network {
                    // The standard library takes longer to print an address than all the rest.
                    IpAddr::V4(network) => {
                        for (octet, after) in network.octets().into_iter().zip(*b".../") {
                            out.extend(digits(octet).chain([after]));
                        }
                    }
                    IpAddr::V6(network) => out.extend(format!("{network}/").bytes()),
                }
                out.extend(digits(bits as u8));
            }))
        }),
    },
];

fn digits(number: u8) -> impl Iterator<Item = u8> {
    let zeros = usize::from(number < 100) + usize::from(number < 10);
    let all = [number / 100, number / 10 % 10, number % 10];
    all.into_iter().skip(zeros).map(|digit| b'0' + digit)
}

/// What stands on either side of the first `separator`.
fn cut(text: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match memchr::memchr(separator, text) {
        Some(at) => (&text[..at], Some(&text[at + 1..])),
        None => (text, None),
    }
}

/// A URL's authority and its path. Only a scheme starts an authority, since in a request
/// `//wp-login.php` is a path.
#[inline]
fn split_url(url: &[u8]) -> (Option<&[u8]>, &[u8]) {
    let url = &url[..memchr::memchr2(b'?', b'#', url).unwrap_or(url.len())];
    if !url.first().is_some_and(u8::is_ascii_alphabetic) {
        return (None, url);
    }
    let in_scheme = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
    let Some(rest) = url[url.iter().take_while(in_scheme).count()..].strip_prefix(b"://") else {
        return (None, url);
    };
    let (authority, path) = rest.split_at(memchr::memchr(b'/', rest).unwrap_or(rest.len()));
    (Some(authority), path)
}

/// An authority without its user, its port, or the brackets of an IPv6 address.
fn host(authority: &[u8]) -> Option<&[u8]> {
    let host = match authority.rsplit(|&byte| byte == b'@').next()? {
        [b'[', rest @ ..] => &rest[..memchr::memchr(b']', rest)?],
        rest => cut(rest, b':').0,
    };
    (!host.is_empty()).then_some(host)
}

/// The first value that the query string gives `name`, still encoded.
fn parameter<'a>(url: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let query = cut(cut(url, b'#').0, b'?').1?;
    let mut pairs = query.split(|&byte| byte == b'&').map(|it| cut(it, b'='));
    let (_, value) = pairs.find(|(key, _)| decoded(key).eq(name.iter().copied()))?;
    Some(value.unwrap_or_default())
}

/// Undoes a form's encoding. A `%` without two hexadecimal digits stays.
fn decoded(mut text: &[u8]) -> impl Iterator<Item = u8> {
    iter::from_fn(move || {
        let digit = |at: usize| char::from(*text.get(at)?).to_digit(16);
        let (byte, length) = match *text.first()? {
            b'+' => (b' ', 1),
            b'%' => (digit(1).zip(digit(2))).map_or((b'%', 1), |(a, b)| ((a * 16 + b) as u8, 3)),
            byte => (byte, 1),
        };
        text = &text[length..];
        Some(byte)
    })
}

/// An address as logs write it: perhaps with a port, a zone or brackets, or as IPv4 inside IPv6.
fn address(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text.trim_ascii()).ok()?;
    let bare = || {
        text.trim_matches(['[', ']'])
            .split('%')
            .next()?
            .parse()
            .ok()
            .map(IpAddr::V6)
    };
    let with_port = || text.parse().ok().as_ref().map(SocketAddr::ip);
    let address = text.parse().ok().or_else(with_port).or_else(bare)?;
    Some(address.to_canonical())
}

/// The first address of the network, and the length of its prefix.
fn network(address: IpAddr, [v4_bits, v6_bits]: [u32; 2]) -> (IpAddr, u32) {
    match address {
        IpAddr::V4(address) => {
            let mask = !u32::MAX.unbounded_shr(v4_bits);
            ((address & Ipv4Addr::from(mask)).into(), v4_bits)
        }
        IpAddr::V6(address) => {
            let mask = !u128::MAX.unbounded_shr(v6_bits);
            ((address & Ipv6Addr::from(mask)).into(), v6_bits)
        }
    }
}
