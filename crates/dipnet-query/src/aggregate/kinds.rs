//! The enums that have a variant for each accumulator, so that no group needs a `Box<dyn>`.

/// Defines them from the list of accumulators.
macro_rules! accumulators {
    ($($name:ident),* $(,)?) => {
        /// Which accumulator a plan keeps, with its parameters.
        #[derive(Clone, Debug, PartialEq)]
        pub(crate) enum Kind {
            $($name(<$name as Accumulator>::Parameters),)*
        }

        /// The accumulators of one kind, one for each group.
        #[derive(Clone, Debug)]
        pub(crate) enum Accumulators {
            $($name(states::States<$name>),)*
        }

        /// How a SQL function answers, from its accumulator and its constant.
        #[derive(Clone, Copy)]
        #[expect(dead_code, reason = "some accumulators serve only the ready-made questions")]
        pub(crate) enum Answer {
            $($name(fn(&$name, crate::base::Number) -> crate::base::Value<'static>),)*
        }

        impl Kind {
            pub(crate) fn may_be_approximate(&self) -> bool {
                match self {
                    $(Self::$name(_) => $name::MAY_BE_APPROXIMATE,)*
                }
            }

            /// [`Accumulator::MOST_GROWTH`].
            pub(crate) fn most_growth(&self) -> Option<usize> {
                match self {
                    $(Self::$name(_) => $name::MOST_GROWTH,)*
                }
            }

            /// The size of one accumulator, besides what it owns.
            pub(crate) fn inline_bytes(&self) -> usize {
                match self {
                    $(Self::$name(_) => size_of::<$name>(),)*
                }
            }
        }

        impl Accumulators {
            pub(crate) fn new(kind: &Kind) -> Self {
                match kind.clone() {
                    $(Kind::$name(parameters) => Self::$name(states::States { parameters, groups: Vec::new() }),)*
                }
            }

            /// Adds one row to a group, which is too little work for a virtual call.
            #[inline(always)]
            pub(crate) fn add(&mut self, group: usize, inputs: Inputs<'_>, row: usize, heap: &mut usize) {
                match self {
                    $(Self::$name(states) => states.add(group, inputs, row, heap),)*
                }
            }
        }

        impl std::ops::Deref for Accumulators {
            type Target = dyn AnyStates;

            #[inline]
            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$name(states) => states,)*
                }
            }
        }

        impl std::ops::DerefMut for Accumulators {
            #[inline]
            fn deref_mut(&mut self) -> &mut Self::Target {
                match self {
                    $(Self::$name(states) => states,)*
                }
            }
        }

        impl Answer {
            pub(crate) fn kind(self) -> Kind {
                match self {
                    $(Self::$name(_) => Kind::$name(Default::default()),)*
                }
            }

            pub(crate) fn of(self, accumulators: &Accumulators, group: usize, constant: crate::base::Number) -> crate::base::Value<'static> {
                match self {
                    $(Self::$name(answer) => answer(&accumulators.typed::<$name>().groups[group], constant),)*
                }
            }
        }

        $(impl Listed for $name {
            #[inline]
            fn states(accumulators: &Accumulators) -> Option<&states::States<Self>> {
                match accumulators {
                    Accumulators::$name(states) => Some(states),
                    _ => None,
                }
            }
        })*
    };
}
pub(super) use accumulators;
