//! Several gateways on one PostgreSQL database, with Kamailio in front.

mod store;
