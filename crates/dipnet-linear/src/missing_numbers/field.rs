//! The integers modulo the prime 2⁶¹ − 1, and the roots of polynomials over them.

use alloc::{vec, vec::Vec};
use core::iter;

pub(super) const PRIME: u64 = (1 << 61) - 1;

/// The residue of any number.
#[inline(always)]
pub(super) fn reduce(number: u128) -> u64 {
    let limb = |index: u32| (number >> (61 * index)) as u64 & PRIME;
    let folded = limb(0) + limb(1) + limb(2);
    add(folded & PRIME, folded >> 61)
}

#[inline(always)]
pub(super) fn add(a: u64, b: u64) -> u64 {
    (a + b).min((a + b).wrapping_sub(PRIME))
}

#[inline(always)]
pub(super) fn subtract(a: u64, b: u64) -> u64 {
    add(a, PRIME - b)
}

#[inline(always)]
pub(super) fn multiply(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    add(product as u64 & PRIME, (product >> 61) as u64)
}

/// By Fermat's little theorem, for a non-zero `b`.
pub(super) fn divide(a: u64, b: u64) -> u64 {
    let inverse = (0..61).rev().fold(1, |power, bit| {
        multiply(
            multiply(power, power),
            if (PRIME - 2) >> bit & 1 == 1 { b } else { 1 },
        )
    });
    multiply(a, inverse)
}

/// The sum of the products of the pairs.
pub(super) fn dot<'a>(pairs: impl Iterator<Item = (&'a u64, &'a u64)>) -> u64 {
    pairs.fold(0, |sum, (&a, &b)| add(sum, multiply(a, b)))
}

/// Coefficients from the constant term up, with no zero at the top.
type Polynomial = Vec<u64>;

/// The roots of a monic polynomial of degree d, if it has d different ones.
///
/// This is Cantor and Zassenhaus's method, in O(d² log p) steps however large the roots are.
pub(super) fn roots(polynomial: Polynomial) -> Option<Vec<u64>> {
    // x^p − x is the product of x − r over every r.
    let mut x = vec![0, 1];
    divide_by(&mut x, &polynomial);
    if power(0, PRIME, &polynomial) != x {
        return None;
    }
    let (mut roots, mut factors) = (Vec::new(), vec![polynomial]);
    let mut shift = 0;
    while let Some(mut factor) = factors.pop() {
        match factor[..] {
            [_] => continue,
            [constant, _] => {
                roots.push(subtract(0, constant));
                continue;
            }
            _ => shift += 1,
        }
        // This is zero at the roots r for which r + shift is a square: about half of them.
        let mut splitter = power(shift, PRIME / 2, &factor);
        splitter[0] = subtract(splitter[0], 1);
        trim(&mut splitter);
        let common = greatest_common_divisor(factor.clone(), splitter);
        factors.push(divide_by(&mut factor, &common));
        factors.push(common);
    }
    Some(roots)
}

fn trim(polynomial: &mut Polynomial) {
    while polynomial.pop_if(|top| *top == 0).is_some() {}
}

/// Leaves the remainder in `dividend`, and returns the quotient. `divisor` is monic.
fn divide_by(dividend: &mut Polynomial, divisor: &[u64]) -> Polynomial {
    let degree = divisor.len() - 1;
    let mut quotient = vec![0; dividend.len().saturating_sub(degree)];
    for place in (0..quotient.len()).rev() {
        let times = dividend[place + degree];
        quotient[place] = times;
        for (ours, &theirs) in iter::zip(&mut dividend[place..], divisor) {
            *ours = subtract(*ours, multiply(times, theirs));
        }
    }
    trim(dividend);
    quotient
}

/// It is monic if `a` is.
fn greatest_common_divisor(mut a: Polynomial, mut b: Polynomial) -> Polynomial {
    while let Some(&top) = b.last() {
        let scale = divide(1, top);
        b.iter_mut()
            .for_each(|coefficient| *coefficient = multiply(*coefficient, scale));
        divide_by(&mut a, &b);
        (a, b) = (b, a);
    }
    a
}

/// (x + `shift`)^`exponent` modulo a monic polynomial.
fn power(shift: u64, exponent: u64, modulus: &[u64]) -> Polynomial {
    (0..=exponent.ilog2()).rev().fold(vec![1], |result, bit| {
        let mut next = product(&result, &result);
        if exponent >> bit & 1 == 1 {
            next = product(&[shift, 1], &next);
        }
        divide_by(&mut next, modulus);
        next
    })
}

fn product(a: &[u64], b: &[u64]) -> Polynomial {
    let mut result = vec![0; (a.len() + b.len()).saturating_sub(1)];
    for (place, &times) in a.iter().enumerate() {
        for (ours, &theirs) in iter::zip(&mut result[place..], b) {
            *ours = add(*ours, multiply(times, theirs));
        }
    }
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_equals_that_of_wide_integers() {
        let edges = [0, 1, 2, 1 << 31, 1 << 60, PRIME / 3, PRIME - 2, PRIME - 1];
        let residue = |number: u128| (number % u128::from(PRIME)) as u64;
        for a in edges {
            for b in edges {
                assert_eq!(multiply(a, b), residue(u128::from(a) * u128::from(b)));
                assert_eq!(add(a, b), (a + b) % PRIME);
                assert_eq!(add(subtract(a, b), b), a);
                assert!(b == 0 || multiply(divide(a, b), b) == a);
            }
        }
        for number in [PRIME.into(), u64::MAX.into(), (1 << 122) - 1, u128::MAX] {
            assert_eq!(reduce(number), residue(number));
        }
    }

    #[test]
    fn only_a_product_of_different_linear_factors_has_roots() {
        let with_roots = |roots: &[u64]| {
            let times_factor =
                |so_far: Polynomial, &root| product(&so_far, &[subtract(0, root), 1]);
            roots.iter().fold(vec![1], times_factor)
        };
        let expected = [0, 5, PRIME - 2, PRIME - 1];
        let mut found = roots(with_roots(&expected)).unwrap();
        found.sort_unstable();
        assert_eq!(found, expected);
        assert_eq!(roots(with_roots(&[5, 5, 7])), None);
        // -1 is no square modulo a prime that is 3 modulo 4.
        assert_eq!(roots(vec![1, 0, 1]), None);
    }
}
