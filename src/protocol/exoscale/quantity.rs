//! An amount of usage, as an exact decimal.

use std::{fmt, str::FromStr};

use rust_decimal::Decimal;

const DECIMALS: u32 = 5;
/// With [`DECIMALS`], this keeps every sum within the 28 digits that `Decimal` adds without rounding.
const WHOLE_DIGITS: u32 = 20;

/// A number with at most 20 digits before the point and 5 after it. It prints with no trailing zeros.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Quantity(Decimal);

/// Follows the name of a field in a message.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum QuantityError {
    #[error("is not a number")]
    NotANumber,
    #[error("has more than {DECIMALS} decimals")]
    TooPrecise,
    #[error("has more than {WHOLE_DIGITS} digits before the decimal point")]
    TooLarge,
}

impl Quantity {
    pub fn plus(self, other: Self) -> Result<Self, QuantityError> {
        let sum = self.0 + other.0;
        if sum.abs() >= Decimal::from(10_i128.pow(WHOLE_DIGITS)) {
            return Err(QuantityError::TooLarge);
        }
        Ok(Self(sum))
    }
}

impl FromStr for Quantity {
    type Err = QuantityError;

    /// Reads a JSON number. `Decimal`'s own parsers round some of those, and refuse others that are exact.
    fn from_str(text: &str) -> Result<Self, QuantityError> {
        let (sign, unsigned) = text.strip_prefix('-').map_or((1, text), |rest| (-1, rest));
        let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
        let exponent_digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
        if ![whole, fraction, exponent_digits]
            .into_iter()
            .all(is_digits)
        {
            return Err(QuantityError::NotANumber);
        }

        let digits = format!("{whole}{fraction}");
        let significant = digits.trim_matches('0');
        if significant.is_empty() {
            return Ok(Self::default());
        }
        let farthest = if exponent.starts_with('-') {
            i32::MIN
        } else {
            i32::MAX
        };
        let exponent = i64::from(exponent.parse().unwrap_or(farthest));
        let length = |part: &str| i64::try_from(part.len()).map_err(|_| QuantityError::TooLarge);
        // The value is `significant` times ten to this power.
        let power = exponent + length(whole)? - length(digits.trim_end_matches('0'))?;
        if power + length(significant)? > i64::from(WHOLE_DIGITS) {
            return Err(QuantityError::TooLarge);
        }
        let zeros =
            u32::try_from(power + i64::from(DECIMALS)).map_err(|_| QuantityError::TooPrecise)?;
        let significant: i128 = significant.parse().map_err(|_| QuantityError::TooLarge)?;
        let units = sign * significant * 10_i128.pow(zeros);
        Ok(Self(Decimal::from_i128_with_scale(units, DECIMALS)))
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.normalize().fmt(out)
    }
}

#[cfg(test)]
mod tests {
    use super::{QuantityError::*, *};

    const LARGEST: &str = "99999999999999999999.99999";

    #[test]
    fn every_spelling_is_read_exactly_or_refused() {
        for (text, expected) in [
            ("100", Ok("100")),
            ("1e-05", Ok("0.00001")),
            ("-1.250E+2", Ok("-125")),
            ("-0.0", Ok("0")),
            ("0e99999999999999999999", Ok("0")),
            ("1.500000000000000000000000000000000000000000", Ok("1.5")),
            ("9007199254740993.00001", Ok("9007199254740993.00001")),
            (LARGEST, Ok(LARGEST)),
            ("0.000001", Err(TooPrecise)),
            (
                "1.000000000000000000000000000000000000000001",
                Err(TooPrecise),
            ),
            ("1e-99999999999999999999", Err(TooPrecise)),
            ("1e20", Err(TooLarge)),
            ("1e99999999999999999999", Err(TooLarge)),
            ("", Err(NotANumber)),
            ("1.", Err(NotANumber)),
            ("--1", Err(NotANumber)),
            ("1e", Err(NotANumber)),
        ] {
            let read = text.parse::<Quantity>().map(|read| read.to_string());
            assert_eq!(read, expected.map(str::to_owned), "{text}");
        }
    }

    #[test]
    fn sums_are_exact_or_refused() {
        let sum = |a: &str, b: &str| {
            let sum = a.parse::<Quantity>()?.plus(b.parse()?);
            sum.map(|sum| sum.to_string())
        };
        assert_eq!(sum("0.1", "0.2").unwrap(), "0.3");
        assert_eq!(sum("-0.5", "0.5").unwrap(), "0");
        assert_eq!(
            sum(LARGEST, "-0.00001").unwrap(),
            "99999999999999999999.99998"
        );
        assert_eq!(sum(LARGEST, "0.00001"), Err(TooLarge));
        assert_eq!(sum(&format!("-{LARGEST}"), "-1"), Err(TooLarge));
    }
}
